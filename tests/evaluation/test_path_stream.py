import numpy as np
from cases import distribution_chain

from pyomo_scm.evaluation import path_stream
from pyomo_scm.program.reading import compile_any
from pyomo_scm.running.job import Stream, running_job


def test_streams_share_a_limit_on_memory_and_draw_the_same_paths_again(monkeypatch):
    monkeypatch.setattr(path_stream, "_KEPT_NUMBERS", 0)
    flat = compile_any(distribution_chain()).flat
    with running_job(workers=1) as job:
        streams = [path_stream.PathStream(flat, job, Stream.VALIDATION, k) for k in range(3)]
        first, again = ([np.hstack(stream.take(10, 300).values) for stream in streams] for _ in range(2))
        assert len(path_stream._kept[job]._chunks) == 2
    assert np.array_equal(first, again) and not np.array_equal(first[0], first[1])
