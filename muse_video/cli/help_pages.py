"""Lay out a command's help: its options in groups, and no Python types."""

from typing import Any

from typer.core import TyperCommand

_GROUPS = {
    "Loss": "--mask --invert-mask --loss --seed",
    "Encoding": "--codec --crf --preset --reencode",
    "Reading the input": "--like --merge --sequence --size --pixel-format --rate --video --sdp",
    "How the work is run": "--plugin --jobs --scheduler",
}
_GROUP_OF = {flag: group for group, flags in _GROUPS.items() for flag in flags.split()}


class Command(TyperCommand):
    """Typer groups options only in its Rich layout, which is slow to import."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(argument.metavar) for argument in self._arguments(ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = self._arguments(ctx)
        groups: dict[str, list[tuple[str, str]]] = {
            "Arguments": [(argument.metavar, argument.help or "") for argument in arguments],
            **{group: [] for group in ("Options", *_GROUPS)},
        }
        for option in self.get_params(ctx):
            if option not in arguments and (record := option.get_help_record(ctx)):
                groups[_GROUP_OF.get(option.opts[-1], "Options")].append(record)
        for group, records in groups.items():
            if records:
                with formatter.section(group):
                    formatter.write_dl(records)

    def _arguments(self, ctx: Any) -> list[Any]:
        return [each for each in self.get_params(ctx) if each.param_type_name == "argument"]
