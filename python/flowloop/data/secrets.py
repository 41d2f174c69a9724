"""Hides the passwords that flowloop 0.3.0 and earlier stored in their messages. Later versions store none."""

from __future__ import annotations

import re
from functools import lru_cache
from pathlib import Path

from .file import query

LEFT_OUT = "(left out)"
SHORTEST = 4
# A word of this length does not turn up inside another by chance.
DISTINCT = 8
OLD_FILES = """
    SELECT DISTINCT text FROM campaigns CROSS JOIN documents ON campaign_id = id
    WHERE program_version IN ('0.1.0', '0.2.0', '0.3.0') AND role IN ('rig', 'profile')"""
TEXT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
COMMAND = re.compile(rf"\bcommand\s*=\s*\[((?:{TEXT}|#[^\n]*\n|[\s,])*)\]")
WEBHOOK = re.compile(rf"\bwebhook\s*=\s*({TEXT})")
WRITE = rf"\bwrite\s*=\s*({TEXT})"
SECRET = r"\bsecret\s*=\s*true"
SET_UP = re.compile(rf"{WRITE}(?:{TEXT}|[^{{}}\"'\[]|\[(?!\[))*?{SECRET}|{SECRET}[^{{}}]*?{WRITE}")
OPTION = re.compile(r"-.*(pass(word)?|pwd?|pin|key|token|secret|code)$", re.IGNORECASE)
LOGIN = re.compile(r"://([^\s\"'/:]*:[^\s\"']*|[^\s\"'/]*)@")
IN_ADDRESS = re.compile(r"(://\S*hooks?[./]|[?&]\w*(?:token|key|sig|secret|password)=)(?!\(left out)[^\s\"']+")


def shown(path: Path, message: str) -> str:
    """A stored message, without what the stored rig files gave to their drivers and webhooks."""
    facts = path.stat()
    for word in _words(path, facts.st_size, facts.st_mtime_ns):
        # An ordinary word is a secret only in a driver's own words, which follow a colon.
        start = len(message.partition(":")[0]) if word.isalpha() and word.islower() else 0
        pattern = re.escape(word) if len(word) >= DISTINCT else rf"(?<![^\W_]){re.escape(word)}(?![^\W_])"
        message = message[:start] + re.sub(pattern, LEFT_OUT, message[start:])
    return IN_ADDRESS.sub(rf"\1{LEFT_OUT}", LOGIN.sub(f"://{LEFT_OUT}@", message))


@lru_cache(maxsize=8)
def _words(path: Path, *_version: int) -> list[str]:
    """The longest first."""
    words: set[str] = set()
    for (text,) in query(path, OLD_FILES):
        public = set(re.findall(r"[\w-]+", WEBHOOK.sub("", SET_UP.sub("", COMMAND.sub("", text)))))
        given = WEBHOOK.findall(text) + [first or second for first, second in SET_UP.findall(text)]
        words.update(part for quoted in given for part in _parts(_unquoted(quoted)) - public)
        for listed in COMMAND.findall(text):
            command = [_unquoted(word) for word in re.findall(rf"{TEXT}|#.*", listed) if not word.startswith("#")]
            for before, argument in zip(command, command[1:]):
                if OPTION.match(before):
                    words.add(argument)
                elif not argument.endswith(".py") and not argument.startswith("/dev/"):
                    words.update(_parts(argument) - public)
    words.update([word.replace("\\", "\\\\") for word in words])
    return sorted((word for word in words if word not in LEFT_OUT), key=len, reverse=True)


def _unquoted(quoted: str) -> str:
    return re.sub(r"\\(.)", r"\1", quoted[1:-1]) if quoted.startswith('"') else quoted[1:-1]


def _parts(given: str) -> set[str]:
    """The text itself, and each part of it that may be a password."""
    parts = {given, *re.split(r"[\s\"',;=&]", given)[1:], *re.findall(r":(?!//)(.+)@", given)}
    parts.update(part for part in re.split(r"[/:@?]", given)[1:] if len(part) >= DISTINCT)
    return {part for part in parts if len(part) >= SHORTEST and not part.startswith("--")}
