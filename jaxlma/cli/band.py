"""`jaxlma band`."""

from argparse import Namespace

from . import options, outputs


def run(args: Namespace) -> bool:
    outputs.check_outputs(args)
    found = options.dos_file(args)
    if args.json:
        outputs.print_json(options.account(found) | {"refusal": found.refusal})
    else:
        print(found, flush=True)
    if args.plot:
        from .. import plot

        outputs.save_picture(plot.band(found), args.plot)
        if not args.json:
            print("wrote", args.plot)
    return True
