"""A suite of a few tiny tasks, in place of the real ones."""

import json
from dataclasses import asdict

from mec_gym.eval._run import RunOptions
from mec_gym.eval._suite import stored
from mec_gym.eval._suite.run import computed_anchors
from mec_gym.eval._suite.tasks import TASKS

REFERENCES = {"v1": "best-response:V=0.05", "v2": "myopic:factor=3"}


def use_tasks(monkeypatch, folder, tasks):
    """Keep only these tasks, with the references and bounds of their scenarios as they are now."""
    for name in list(TASKS):
        monkeypatch.delitem(TASKS, name)
    content = {"test": {}, "validation": {}}
    for task in tasks:
        monkeypatch.setitem(TASKS, task.name, task)
        blank = stored.Anchors(f"digest of {task.name}", REFERENCES[task.version], [], [], 0)
        for part in ["test"] if task.version == "v1" else content:
            seeds = task.seeds(validation=part == "validation")
            content[part][task.name] = asdict(computed_anchors(blank, task, task.scenario(), seeds, RunOptions(jobs=1)))
    monkeypatch.setattr(stored, "FOLDER", folder)
    folder.mkdir(parents=True)
    (folder / "anchors.json").write_text(json.dumps(content))
