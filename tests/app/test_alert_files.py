import json

import pytest

from stream_igmm.app.alerts import read_alerts


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_alerts_that_a_windows_shell_saved_are_read_alike(tmp_path, encoding):
    summaries = ["OAT 40 °C above normal", "two\u2028lines"]
    alerts = [{"kind": "outlier", "summary": each} for each in summaries]
    lines = [json.dumps(each, ensure_ascii=False) + "\r\n" for each in alerts]
    (path := tmp_path / "alerts.jsonl").write_bytes("".join(lines).encode(encoding))
    assert [each.alert.summary for each in read_alerts(path)] == summaries
