"""Quote commands so that they can be pasted into cmd.exe, PowerShell or a POSIX shell."""

import os
import re
import shlex

_PLAIN = re.compile(r"[\w./:=+-]+|\d+(\.\d+)?%")
_EXPANDS_IN_POSIX = re.compile(r'["$`]|\\(?=[\\\n]|$)|!(?![=\s])')
_EXPANDS_IN_POWERSHELL = re.compile(r"[$`“”„]")


def quote(word: object) -> str:
    """Return one argument, in double quotes if it needs any. All three shells accept those.

    Text that a shell would expand even in double quotes is quoted for this system's own shell.

    >>> print(quote("calls.csv"), quote("Time in line"), quote("type!=PHANTOM"))
    calls.csv "Time in line" "type!=PHANTOM"
    """
    text = str(word)
    if _PLAIN.fullmatch(text):
        return text
    if os.name != "nt":
        return shlex.quote(text) if _EXPANDS_IN_POSIX.search(text) else f'"{text}"'
    if _EXPANDS_IN_POWERSHELL.search(text):
        return "'" + re.sub("['‘’]", r"\g<0>\g<0>", text) + "'"
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""') + '"'


def command(*words: object) -> str:
    """Return a whole command line, with each argument quoted.

    >>> print(command("qlib", "report", "my course"))
    qlib report "my course"
    """
    return " ".join(map(quote, words))
