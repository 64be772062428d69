def test_a_job_refuses_text_that_would_end_a_directive(cli):
    status, out, err = cli("job", "--partition", "a\nrm -rf ~")
    assert (status, out, "control characters" in err) == (2, "", True)
