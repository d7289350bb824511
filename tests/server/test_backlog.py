import threading

from serving import eventually
from starris_service.server import backlog
from starris_service.server.backlog import Backlog


def test_tasks_are_done_in_order_without_anyone_asking():
    tasks, done = Backlog(), []
    tasks.start()
    for number in range(100):
        tasks.add(done.append, number)
    eventually(lambda: len(done) == 100)
    tasks.close()
    assert done == list(range(100))


def test_closing_loses_no_task_of_any_thread():
    tasks, done = Backlog(), []

    def add(name):
        for number in range(5000):
            tasks.add(done.append, (name, number))

    tasks.start()
    threads = [threading.Thread(target=add, args=(name,)) for name in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    tasks.close()
    assert sorted(done, key=lambda task: task[0]) == [(name, n) for name in "ab" for n in range(5000)]


def test_a_task_that_fails_is_reported_and_stops_no_other(capsys):
    def write():
        raise OSError("no space left")

    tasks, done = Backlog(), []
    tasks.add(write)
    tasks.add(done.append, "counted")
    tasks.flush()
    assert done == ["counted"]
    assert "no space left" in capsys.readouterr().err


def test_a_backlog_that_nobody_works_off_stays_bounded(monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_WAITING", 10)
    tasks, done = Backlog(), []
    for number in range(100):
        tasks.add(done.append, number)
        assert len(done) >= number + 1 - 10
