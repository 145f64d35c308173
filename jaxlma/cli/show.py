"""`jaxlma show`. It needs no JAX."""

from argparse import Namespace

from .. import plot
from . import outputs, reading


def run(args: Namespace) -> bool:
    outputs.check_outputs(args)
    temperatures = reading.numbers_for_each_file(args, "--temperature", args.temperature)
    data = reading.datasets(args, temperatures)
    if args.json:
        outputs.print_json({"data": [one.account() for one in data]})
    else:
        print("\n\n".join(map(repr, data)), flush=True)
    if args.plot:
        outputs.save_picture(plot.data(data), args.plot)
    return True
