import errno
import os

import pytest

from pyomo_scm.archive.atomic import replacing
from pyomo_scm.errors import FormatError


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), FormatError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, fault, raised):
    (tmp_path / "plan").write_text("old")
    with pytest.raises(raised), replacing(tmp_path / "plan") as file:
        file.write(b"half")
        raise fault
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("plan", "old")]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_link_and_permissions_survive(tmp_path):
    (tmp_path / "plan").write_text("old")
    (tmp_path / "plan").chmod(0o600)
    (tmp_path / "latest").symlink_to("plan")
    with replacing(tmp_path / "latest") as file:
        file.write(b"new")
    assert (tmp_path / "latest").is_symlink()
    assert (tmp_path / "plan").read_text() == "new"
    assert (tmp_path / "plan").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "cause"), [("missing/plan", "there is no folder"), ("", "it is a folder")])
def test_a_bad_path_is_named(tmp_path, name, cause):
    with pytest.raises(FormatError, match=cause) as caught, replacing(tmp_path / name):
        pass
    assert str(tmp_path / name) in str(caught.value)
