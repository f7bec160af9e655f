"""The parts of ``vncdr.Estimator`` that speak Qiskit's language: its options, pubs and jobs."""
