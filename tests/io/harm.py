import h5py


def flip_a_bit(path, dataset=None, position=0):
    """At a position in a dataset's bytes, or else in the file's."""
    if dataset:
        with h5py.File(path) as file:
            position += file[dataset].id.get_offset()
    data = bytearray(path.read_bytes())
    data[position] ^= 1
    path.write_bytes(data)
