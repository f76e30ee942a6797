"""The verbs of the command line, which it loads only when it is asked for them."""

import click

from scsi_target.cli import main


def every_command(command=main, words=()):
    """Each command and group, with the words that lead to it."""
    yield words, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from every_command(command.get_command(context, word), (*words, word))


COMMANDS = {" ".join(words): command for words, command in every_command()}
