"""The work in a program that XLA has compiled for a GPU, counted in its text."""

import math
import re
from collections import Counter
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?(%[\w.-]+) \(.*?\{\n(.*?)^}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?(%[\w.-]+) = (\(.*?\)|\S+) ([a-z0-9-]+)\((.*?)\)(.*)")
_ARRAY = re.compile(r"\b(pred|[a-z]+(\d+))\[([\d,]*)\]")
#: These only give other names to what is in memory.
_FREE = {"parameter", "constant", "bitcast", "tuple", "get-tuple-element", "after-all"}
#: These move values and compute nothing.
_MOVES = _FREE | {"broadcast", "reshape", "transpose", "slice", "concatenate", "pad", "copy"}
#: These read no more of their first operand than they give.
_PICKS = {"slice", "dynamic-slice", "gather"}


class _Instruction(NamedTuple):
    name: str
    shape: str
    kind: str
    operands: list[str]
    attributes: str

    def attribute(self, pattern: str) -> str | None:
        match = re.search(pattern, self.attributes)
        return match and match[1]


def _fields(line: str) -> tuple[str, ...]:
    if not (match := _INSTRUCTION.match(line)):
        raise ValueError(f"this is no instruction that can be counted: {line[:300]}")
    return match.groups()


def _arrays(shape: str) -> list[tuple[list[int], int]]:
    """The dimensions and the bytes of an entry."""
    matches = _ARRAY.findall(shape)
    return [
        ([int(n) for n in dims.split(",") if n], int(bits or 8) // 8) for _, bits, dims in matches
    ]


def _entries(shape: str) -> int:
    return sum(math.prod(dims) for dims, _ in _arrays(shape))


def _bytes(shape: str) -> int:
    return sum(math.prod(dims) * size for dims, size in _arrays(shape))


class _Program:
    def __init__(self, text: str) -> None:
        self.bodies: dict[str, dict[str, _Instruction]] = {}
        for is_entry, name, body in _COMPUTATION.findall(text):
            parsed = map(_fields, filter(str.strip, body.splitlines()))
            self.bodies[name] = {
                instruction_name: _Instruction(
                    instruction_name, shape, kind, re.findall(r"%[\w.-]+", operands), rest
                )
                for instruction_name, shape, kind, operands, rest in parsed
            }
            if is_entry:
                self.entry = name

    def work(self, computation: str) -> Counter[str]:
        body, total = self.bodies[computation], Counter[str]()
        for instruction in body.values():
            if instruction.kind in ("while", "conditional", "call"):
                total += self._control(instruction)
            elif instruction.kind not in _FREE:
                total["launches"] += 1
                total["operations"] += self._operations(instruction, body)
                total["bytes"] += _bytes(instruction.shape) + self._read(instruction, body)
        return total

    def _control(self, instruction: _Instruction) -> Counter[str]:
        if trips := instruction.attribute(r'"known_trip_count":\{"n":"(\d+)"'):
            step = self.work(instruction.attribute(r"body=(%[\w.-]+)"))
            return Counter({name: count * int(trips) for name, count in step.items()})
        called = re.findall(r"%[\w.-]+", instruction.attributes.partition(", metadata=")[0])
        inner = sum(map(self.work, called), Counter[str]())
        if instruction.kind == "call":
            return inner
        # The host has to read the condition before it can launch what follows.
        in_a_step = inner["launches"] + inner["launches_a_step"]
        return Counter(waits=1 + inner["waits"], launches_a_step=in_a_step)

    def _operations(self, instruction: _Instruction, body: dict[str, _Instruction]) -> int:
        if instruction.kind == "fusion":
            inner = self.bodies[instruction.attribute(r"calls=(%[\w.-]+)")]
            return sum(self._operations(each, inner) for each in inner.values())
        if summed := instruction.attribute(r'lhs_contracting_dim(?:s=\{|ensions":\[)([\d,"]+)'):
            (dims, _), (result, _) = (
                _arrays(x.shape)[0] for x in (body[instruction.operands[0]], instruction)
            )
            return (
                2 * math.prod(result) * math.prod(dims[int(k)] for k in re.findall(r"\d+", summed))
            )
        if instruction.kind == "reduce":
            return _entries(body[instruction.operands[0]].shape)
        if window := instruction.attribute(r"window=\{size=([\dx]+)"):
            return _entries(instruction.shape) * math.prod(map(int, window.split("x")))
        return 0 if instruction.kind in _MOVES else _entries(instruction.shape)

    def _read(self, instruction: _Instruction, body: dict[str, _Instruction]) -> int:
        if instruction.kind != "fusion":
            return sum(_bytes(body[name].shape) for name in instruction.operands)
        inner, total = self.bodies[instruction.attribute(r"calls=(%[\w.-]+)")].values(), 0
        for given in (each for each in inner if each.kind == "parameter"):
            readers = [each for each in inner if given.name in each.operands]
            picked = sum(_bytes(x.shape) if x.kind in _PICKS else math.inf for x in readers)
            total += min(_bytes(given.shape), picked)
        return total


def work_in(text: str) -> dict[str, int]:
    """The launches, waits, operations and bytes of a compiled program.

    `waits` counts the loops and branches that depend on the data.

    Their kernels are in `launches_a_step`, and in no other count.
    """
    program = _Program(text)
    work = program.work(program.entry)
    return {
        key: work[key] for key in ("launches", "waits", "launches_a_step", "operations", "bytes")
    }
