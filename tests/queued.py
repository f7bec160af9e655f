"""A stand-in for a sampler behind a queue. Its jobs live in a folder, and outlast the process."""

import os
import pickle
import signal
from pathlib import Path

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from support import sampled_counts


class Service:
    """Keeps the jobs.

    Attributes:
        events: ("submit" or "wait", id) for each call, in order.
        faults: Id → "fail", "offline", "interrupt", "kill", "garbled" or "empty": what waiting
            for it does.
        is_reachable: Whether jobs can be found by their id.
    """

    def __init__(self, folder, **faults):
        self.folder, self.faults, self.events, self.is_reachable = Path(folder), faults, [], True
        self.folder.mkdir(exist_ok=True)

    def job(self, job_id):
        if not self.is_reachable:
            raise ConnectionError("no route to the service")
        return Job(self, job_id)

    def ids(self):
        return sorted((path.stem for path in self.folder.glob("*.job")), key=lambda id: int(id[3:]))

    def shots_paid(self):
        return sum(Job(self, job_id).load()[0] for job_id in self.ids())


class Job:
    def __init__(self, service, job_id):
        self._service, self._id = service, job_id
        self._path = service.folder / f"{job_id}.job"

    def job_id(self):
        return self._id

    def load(self):
        return pickle.loads(self._path.read_bytes())

    def status(self):
        return "ERROR" if self._path.with_suffix(".failed").exists() else "QUEUED"

    def result(self):
        self._service.events.append(("wait", self._id))
        fault = self._service.faults.pop(self._id, None)
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "fail":
            self._path.with_suffix(".failed").touch()
        errors = {"fail": RuntimeError, "offline": ConnectionError, "interrupt": KeyboardInterrupt}
        if fault in errors:
            raise errors[fault](fault)
        result = self.load()[1]
        return {"garbled": PrimitiveResult(list(result)[:1]), "empty": None}.get(fault, result)


class QueuedSampler(BaseSamplerV2):
    def __init__(self, service):
        self.service = service

    def run(self, pubs, *, shots=None):
        job_id = f"job{len(self.service.ids())}"
        if self.service.faults.get(job_id) == "refuse":
            raise RuntimeError(self.service.faults.pop(job_id))
        pubs, rng = [SamplerPub.coerce(pub, shots) for pub in pubs], np.random.default_rng(0)
        result = PrimitiveResult([_sampled(pub, rng) for pub in pubs])
        paid = sum(pub.size * pub.shots for pub in pubs)
        (self.service.folder / f"{job_id}.job").write_bytes(pickle.dumps((paid, result)))
        self.service.events.append(("submit", job_id))
        return Job(self.service, job_id)


def _sampled(pub, rng):
    circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
    counts = [sampled_counts(circuit, pub.shots, rng) for circuit in circuits]
    bits = BitArray.from_counts(counts, pub.circuit.num_clbits).reshape(pub.shape)
    return SamplerPubResult(DataBin(**{pub.circuit.cregs[0].name: bits}, shape=pub.shape))
