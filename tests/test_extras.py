import tomllib

import pytest

from covdisc_like.errors import EXTRA_REQUIREMENTS, InputError, import_extra


@pytest.mark.parametrize("extra", EXTRA_REQUIREMENTS)
def test_the_hint_installs_what_the_extra_does(root, extra):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    (requirement,) = project["optional-dependencies"][extra]
    with pytest.raises(InputError, match=f'Run: pip install "{requirement}"$'):
        import_extra("not_installed.module", extra=extra, purpose="This")
