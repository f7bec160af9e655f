"""Opens a circuit's boxes for reading, and closes them again in every circuit that we write.

While a box is open, a barrier on its qubits marks each of its ends. The first has the box's
settings as JSON in its label, so that a stored circuit needs no more than plain instructions.
"""

import base64
import json
from collections.abc import Iterator
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, BoxOp, CircuitInstruction

from vncdr.circuits import _limits
from vncdr.frontends._qiskit_editing import filled

_START, _END = "vncdr box ", "vncdr end of box"


class Boxes:
    """The boxes of one circuit, by the order of their starts."""

    def __init__(self) -> None:
        self._boxes: list[BoxOp] = []

    def __bool__(self) -> bool:
        return bool(self._boxes)

    def opened(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit without boxes. They are remembered."""
        bits = {bit: bit for bit in circuit.qubits + circuit.clbits}
        return filled(circuit, list(self._steps(circuit, bits, 0)))

    def closed(self, flat: QuantumCircuit, is_longer: bool) -> QuantumCircuit:
        """A circuit with the marks of ``opened``, with the boxes back in their place.

        With ``is_longer``, gates were inserted, so that no box keeps a fixed duration.
        """
        return _closed(flat, iter(self._boxes), is_longer)

    def settings(self) -> list[Any]:
        return [(box.label, box.duration, box.unit, box.annotations) for box in self._boxes]

    def described(self, instructions: list[CircuitInstruction]) -> list[CircuitInstruction]:
        """The instructions, with each box's settings in its first mark."""
        boxes = iter(self._boxes)
        return [
            _mark(step.qubits, _START + _describe(next(boxes))) if _starts(step) else step
            for step in instructions
        ]

    def _steps(
        self, body: QuantumCircuit, bits: dict[Any, Any], depth: int
    ) -> Iterator[CircuitInstruction]:
        _limits.check_nesting(depth)
        for inner in body.data:
            qubits, clbits = ([bits[bit] for bit in own] for own in (inner.qubits, inner.clbits))
            if inner.name != "box" or not inner.is_control_flow():
                yield inner.replace(qubits=qubits, clbits=clbits)
                continue
            self._boxes.append(box := inner.operation)
            own = dict(zip(box.body.qubits + box.body.clbits, qubits + clbits, strict=True))
            yield _mark(qubits, _START)
            yield from self._steps(box.body, own, depth + 1)
            yield _mark(qubits, _END)


def without_boxes(circuit: QuantumCircuit) -> QuantumCircuit:
    """For a device that takes none: the circuit with a barrier at each end of a box."""
    boxes = Boxes()
    flat = boxes.opened(circuit) if circuit.has_control_flow_op() else circuit
    if any(duration is not None for _, duration, *_ in boxes.settings()):
        raise ValueError(
            "The device takes no box, and one of the circuit's has a fixed duration. Put a delay "
            "in its place."
        )

    def unmarked(step: CircuitInstruction) -> CircuitInstruction:
        return _mark(step.qubits, None) if _starts(step) or step.label == _END else step

    return filled(flat, map(unmarked, flat.data)) if boxes else circuit


def restored(stored: QuantumCircuit) -> QuantumCircuit:
    """The circuit whose instructions ``Boxes.described`` gave."""
    boxes = [_rebuild(step.label.removeprefix(_START)) for step in stored.data if _starts(step)]
    return _closed(stored, iter(boxes), False) if boxes else stored


def _closed(flat: QuantumCircuit, boxes: Iterator[BoxOp], is_longer: bool) -> QuantumCircuit:
    bodies: list[list[CircuitInstruction]] = [[]]
    open_boxes: list[BoxOp] = []
    for step in flat.data:
        if _starts(step):
            bodies.append([])
            open_boxes.append(next(boxes))
        elif step.name == "barrier" and step.label == _END:
            boxed = _boxed(open_boxes.pop(), step.qubits, bodies.pop(), is_longer)
            bodies[-1].append(boxed)
        else:
            bodies[-1].append(step)
    return filled(flat, bodies[0])


def _boxed(
    box: BoxOp, qubits: Any, steps: list[CircuitInstruction], is_longer: bool
) -> CircuitInstruction:
    clbits = list(dict.fromkeys(bit for step in steps for bit in step.clbits))
    body = filled(QuantumCircuit(list(qubits), clbits), steps)
    timing = {} if is_longer or box.duration is None else {"duration": box.duration}
    if timing and box.unit != "expr":
        timing["unit"] = box.unit
    closed = BoxOp(body, label=box.label, annotations=box.annotations, **timing)
    return CircuitInstruction(closed, qubits, clbits)


def _mark(qubits: Any, label: str | None) -> CircuitInstruction:
    return CircuitInstruction(Barrier(len(qubits), label=label), qubits)


def _starts(step: CircuitInstruction) -> bool:
    return step.name == "barrier" and (step.label or "").startswith(_START)


def _describe(box: BoxOp) -> str:
    annotations: list[str] = []
    for annotation in box.annotations:
        content = NotImplemented
        if annotation.namespace.startswith("samplomatic"):
            content = _serializer().dump_annotation("samplomatic", annotation)
        if content is NotImplemented or _serializer().load_annotation(content) != annotation:
            raise ValueError(f"a file cannot hold the annotation {annotation!r} of a box")
        annotations.append(base64.b64encode(content).decode())
    return json.dumps([box.label, box.duration, box.unit, annotations])


def _rebuild(description: str) -> BoxOp:
    label, duration, unit, stored = json.loads(description)
    annotations = [_serializer().load_annotation(base64.b64decode(text)) for text in stored]
    return BoxOp(QuantumCircuit(), duration, unit, label, annotations)


def _serializer() -> Any:
    """IBM's own way to store the annotations that its runtime reads."""
    try:
        from ibm_quantum_schemas.common.annotation_serializer import AnnotationSerializer
    except ImportError as error:
        raise ImportError("The annotations of a stored box need qiskit-ibm-runtime.") from error
    return AnnotationSerializer()
