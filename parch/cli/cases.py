"""List the built-in cases, or print one to start from: parch cases spinodal > parch.toml"""

import argparse

from parch.support.errors import InputError, suggestion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the case to print")


def execute(options: argparse.Namespace) -> None:
    from parch.case.source import BUILT_IN

    texts = {name: path.read_text(encoding="utf-8") for name, path in BUILT_IN.items()}
    if options.name is None:
        for name, text in sorted(texts.items()):
            print(f"{name:17}{text.splitlines()[0].removeprefix('# ')}")
    elif options.name.lower() in texts:
        print(texts[options.name.lower()], end="")
    else:
        raise InputError(f"there is no case {options.name}; {suggestion(options.name, texts)}")
