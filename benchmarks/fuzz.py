"""A million mutated frames through a router and the decoders. Needs no root."""

import gc
import sys
from pathlib import Path

from common import finish, target

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.fuzzing import Fuzzer

ROUNDS, FRAMES = 10, 100_000
LONGEST_SOFT_STATE = 1400


def main():
    fuzzer, blocks = Fuzzer(seed=7, shortcut="path-knowledge"), []
    for number in range(1, ROUNDS + 1):
        fuzzer.run(FRAMES)
        # A forged name that parses is kept as soft state, so give it the time to lapse.
        fuzzer.network.wait(LONGEST_SOFT_STATE)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
        print(f"{number * FRAMES:9,} frames, {blocks[-1]:,} blocks of memory", flush=True)
    target("memory at the end, against halfway", blocks[-1] / blocks[ROUNDS // 2 - 1], most=1.05)
    finish()


if __name__ == "__main__":
    main()
