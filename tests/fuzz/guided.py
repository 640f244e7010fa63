"""Coverage-guided fuzzing of the parsers: `python -m tests.fuzz.guided FOLDER -max_total_time=600`.

It needs atheris, and takes libFuzzer's flags. An input's first byte chooses the parser. FOLDER keeps the corpus for
the next run, and gets the first input for each place that raised anything but a NexusError. The large parsers
get most of the time, so give the small ones a run and a folder of their own: FUZZ_PARSERS="columns description".
"""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from random import Random

from awm.errors import NexusError


def main(folder, flags):
    import atheris

    with atheris.instrument_imports(include=["awm", "federation"], enable_loader_override=False):
        from awm.formats.grammar import extensions
        from tests.fuzz.parsers import PARSERS

        extensions()
    parsers = [(name, PARSERS[name]) for name in os.getenv("FUZZ_PARSERS", "").split() or PARSERS]
    places = set()

    def read(data):
        name, parser = parsers[data[0] % len(parsers) if data else 0]
        try:
            parser.read(data[1:])
        except NexusError:
            pass
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if (place := f"{name}-{Path(last.filename).stem}-{last.lineno}") not in places:
                places.add(place)
                (folder / f"finding-{place}").write_bytes(data[1:])
                traceback.print_exc()

    def mutate(data, longest, seed):
        """Changed bytes seldom leave XML or JSON well formed, so half of the changes are made to the tree."""
        if data and (random := Random(seed)).random() < 0.5:
            _, parser = parsers[data[0] % len(parsers)]
            with suppress(Exception):
                return (data[:1] + parser.spoil(random, data[1:], parser.documents))[:longest]
        return atheris.Mutate(data, longest)

    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for choice, (name, parser) in enumerate(parsers):
        for number, document in enumerate(parser.documents):
            (corpus / f"{name}-{number}").write_bytes(bytes([choice]) + document)
    defaults = ["-max_len=8192", "-timeout=30", "-print_final_stats=1", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], str(corpus), *defaults, *flags], read, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
