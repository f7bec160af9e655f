"""Turns pubs into requests, of which those for one bound circuit become one."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

from vncdr._digest import digest
from vncdr.circuits._questions import Register
from vncdr.execution._driver import Driver
from vncdr.execution._placing import Fitted
from vncdr.frontends._pauli_sums import read_checks
from vncdr.frontends._read import read
from vncdr.frontends._source import Source
from vncdr.planning._fingerprint import circuit_part
from vncdr.primitive._pubs import Pub, moved_labels
from vncdr.running._precision import Request
from vncdr.running._shared_training import Work


class Requests:
    """A parameter set that one pub lists twice runs twice, as its user must mean it to.

    Args:
        driver: The device.
        post_select: The option, on the qubits of the user's circuits.
        may_merge: False to resume files in which each pub had runs of its own.
    """

    def __init__(self, driver: Driver, post_select: Any, may_merge: bool) -> None:
        self._driver, self._post_select, self._may_merge = driver, post_select, may_merge
        self.listed: list[Request] = []
        self._known: dict[Hashable, tuple[int, dict[str, int]]] = {}

    def add(self, pub: Pub, fitted: Fitted) -> list[tuple[int, list[int]]]:
        """For each of the pub's sets: its request, and the places of its answers among that's."""
        sources = list(map(self._driver.read, pub.bound(fitted.circuit)))
        placement = fitted.placement
        if not sources:
            return []
        user = read(next(pub.bound(pub.circuit))) if placement else sources[0]
        checks, repeats, found = self._checks(user, fitted), Counter[str](), []
        has_default_budget = not (pub.precision or pub.shots_per_basis)
        each = pub.asked(user, placement, fitted.circuit.num_qubits)
        for source, asked in zip(sources, each, strict=True):
            register = asked[0] if isinstance(asked[0], Register) else None
            repeats[
                name := digest(circuit_part(source), placement, register, has_default_budget)
            ] += 1
            key = (name, repeats[name]) if self._may_merge else len(self.listed)
            if is_new := key not in self._known:
                self._known[key] = len(self.listed), {}
                named = source.standing_for(user, placement) if placement else None
                self.listed.append(
                    Request(Work(source, register or [], None, checks), [], None, named)
                )
            number, places = self._known[key]
            request, own = self.listed[number], []
            for question in asked:
                if is_new or repr(question) not in places:
                    places[repr(question)] = len(request.precisions)
                    request.precisions.append(None)
                    if not register:
                        request.work.observables.append(question)
                own.append(place := places[repr(question)])
                precisions = filter(None, [request.precisions[place], pub.precision])
                request.precisions[place] = min(precisions, default=None)
            if pub.shots_per_basis and not pub.precision:
                request.shots_per_basis = max(request.shots_per_basis or 0, pub.shots_per_basis)
            found.append((number, own))
        return found

    def _checks(self, user: Source, fitted: Fitted) -> list[Any] | None:
        """As labels on the qubits of the fitted circuit."""
        found, qubits = [], range(user.template.num_qubits)[::-1]
        for term, sign in read_checks(self._post_select, user):
            label = "".join(dict(term).get(qubit, "I") for qubit in qubits)
            found.append(moved_labels({label: sign}, fitted.placement, fitted.circuit.num_qubits))
        return found or None
