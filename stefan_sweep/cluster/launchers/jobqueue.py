"""Workers as the jobs of one of dask-jobqueue's clusters, which grows and shrinks with the work.

Dask's `adapt` would not see the tasks that the run holds back, nor a job that died before it
connected. So the fleet says when to scale, and the cluster writes, submits and cancels each job.
"""

import os
import shlex
import shutil
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, Status

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.base import ClusterError, logger
from stefan_sweep.cluster.commands import COMMAND_SECONDS, failure, require
from stefan_sweep.cluster.forms import MEBIBYTE, walltime_seconds
from stefan_sweep.cluster.job_log import LEAVE_WORD, write_script
from stefan_sweep.cluster.launcher import WORKER_MODULE, Contact, LaunchError, UnansweredError
from stefan_sweep.cluster.launchers.other_queues import OtherQueue
from stefan_sweep.cluster.launchers.queued import CLOSE_SECONDS, QueueLauncher, rejection
from stefan_sweep.cluster.managers import MANAGERS, jobqueue_library
from stefan_sweep.cluster.nodes import security_from
from stefan_sweep.cluster.settings import JobqueueSettings
from stefan_sweep.cluster.slurm.queue import JOB_ID, PROGRAMS, SlurmQueue, log_options

# What differs from job to job reaches the job class under this option.
_EXTRAS = "extras"


def _job_class(base: Any) -> Any:
    class Job(base):
        """It keeps its error, which the cluster would raise at every later change."""

        error: Exception | None = None

        def __init__(self, address: str, **options: Any) -> None:
            extras = dict(options.pop(_EXTRAS, {}))
            # The library would put the key's path into the script unquoted.
            super().__init__(extras.pop("address", address), **options | {"security": None})
            for name, value in extras.items():
                setattr(self, name, value)

        async def start(self) -> None:
            try:
                await super().start()
            except Exception as error:
                self.error, self.status = error, Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job


class JobqueueLauncher(QueueLauncher):
    def __init__(
        self,
        settings: JobqueueSettings,
        contact: Contact,
        client: Client,
        scheduler: Scheduler,
        folder: Path,
    ) -> None:
        self._settings, self._contact, self._folder = settings, contact, folder
        self._manager = manager = MANAGERS[settings.manager]
        # A site's file may have the older names of keys, which is not the user's to mend.
        warnings.filterwarnings("ignore", category=FutureWarning, module="dask_jobqueue")
        cluster_class = getattr(jobqueue_library(), manager.cluster_class)
        job_class = _job_class(cluster_class.job_cls)
        is_slurm = manager.name == "slurm"
        cancel = [job_class.cancel_command, *(manager.site("cancel-command-extra") or ())]
        self._named = SlurmQueue() if is_slurm else OtherQueue(manager, cancel)
        programs = [job_class.submit_command, cancel[0], *manager.listing[:1]]
        try:
            require(PROGRAMS if is_slurm else programs, f"cluster.manager = {manager.name}")
            self._cluster = cluster_class(
                job_cls=job_class,
                scheduler_cls=lambda **_: scheduler,
                loop=client.loop,
                security=security_from(contact.key_file) if contact.key_file else None,
                protocol=contact.address.partition(":")[0],
                silence_logs=False,
                **self._options(),
            )
        except LaunchError as error:
            raise ClusterError(str(error)) from None
        except (ValueError, TypeError, LookupError, OSError) as error:
            raise ClusterError(
                f"dask-jobqueue cannot make a job for {manager.name}: {error!r}. "
                "Check that part of jobqueue.yaml."
            ) from None
        self._cluster.shutdown_scheduler = False  # it is the run's
        super().__init__(self._named, contact.key_file, settings.start_timeout)

    def _options(self) -> dict[str, Any]:
        """The library takes what is None, or absent, from jobqueue.yaml."""
        settings, manager = self._settings, self._manager
        python = shlex.join(settings.interpreter)
        if settings.python is None:
            python = manager.site("python") or python
        worker = self._contact.worker_options(settings.capacity(0).room)
        options = {
            "job_name": self._named.name,
            "cores": settings.cores,
            "memory": f"{settings.memory // MEBIBYTE}MiB",
            "processes": 1,
            "python": f"{python} -P",
            "worker_command": WORKER_MODULE,
            "worker_extra_args": [shlex.quote(word) for word in worker],
        }
        seconds = walltime_seconds(settings.walltime) if settings.walltime else None
        if manager.account_option is None:
            return options | self._condor_options(seconds)
        directives = [*manager.site_directives(), *settings.directives]
        if manager.name == "sge" and not any("-S " in each for each in directives):
            directives.insert(0, f"-S {shutil.which('bash')}")  # else the queue's shell runs it
        if any("--mem-per-" in each for each in directives):  # sbatch refuses it beside --mem
            options["job_directives_skip"] = [*manager.site("job-directives-skip"), "--mem="]
        return options | {
            "queue": settings.queue,
            manager.account_option: settings.account,
            "walltime": manager.walltime(seconds) if seconds else settings.walltime,
            "job_extra_directives": directives,
        }

    def _condor_options(self, seconds: int | None) -> dict[str, Any]:
        directives = dict(self._manager.site_directives())
        own = {"accounting_group": self._settings.account, "allowed_execute_duration": seconds}
        directives |= {key: value for key, value in own.items() if value}
        pairs = (each.partition("=") for each in self._settings.directives)
        directives |= {key.strip(): value.strip() for key, _, value in pairs}
        directives["batch_name"] = self._named.name
        return {"disk": self._manager.site("disk") or "100MB", "job_extra_directives": directives}

    def _prologue(self, log: Path) -> list[str]:
        manager = self._manager
        lines = [
            f"exec >>{shlex.quote(str(log))} 2>&1",
            *LEAVE_WORD,
            f"cd {shlex.quote(str(started_in().absolute()))}",
            *manager.site_prologue(),
            *self._settings.setup,
        ]
        if manager.name != "htcondor":
            return lines
        # HTCondor would join the lines into one, and expand $(...) as a macro of its own.
        write_script(setup := self._folder / "setup.sh", lines[1:])
        return [lines[0], f". {shlex.quote(str(setup))}"]

    def _extras(self, draft: Any, log: Path) -> dict[str, Any]:
        """The attributes that the library lets a job class set."""
        extras = {"address": self._contact.address, "executable": shutil.which("bash")}
        is_kept = bool(draft.log_directory)
        if not isinstance(self._named, SlurmQueue):
            quiet = () if is_kept else self._manager.silence
            command = shlex.join([*shlex.split(draft.submit_command), *quiet])
            return extras | {"submit_command": command, "job_id_regexp": self._manager.job_id}
        unset = [f"--unset={name}" for name in os.environ.keys() - self._named.environment.keys()]
        options = ["--no-requeue", *(() if is_kept else log_options(log))]
        submit = self._named.submit_command(draft.job_header.splitlines(), *options)
        return extras | {
            "submit_command": shlex.join(["env", *unset, *submit]),
            "cancel_command": shlex.join(["env", *unset, *self._named.cancel_command(())]),
            "job_id_regexp": JOB_ID,
        }

    def _submit(self, name: str, log: Path) -> str | None:
        cluster, script = self._cluster, log.with_name("job.sh")
        try:
            job_class, options = cluster.new_spec["cls"], dict(cluster.new_spec["options"])
            options["job_script_prologue"] = self._prologue(log)
            draft = job_class(self._contact.address, name=name, **options)
            options[_EXTRAS] = self._extras(draft, log)
            final = job_class(self._contact.address, name=name, **options)
            write_script(script, [final.job_script()])
            spec = {"cls": job_class, "options": options}
            job = cluster.sync(self._scale_up, name, spec, callback_timeout=COMMAND_SECONDS)
        except TimeoutError:
            raise rejection(UnansweredError("The submission timed out."), script) from None
        except (OSError, ValueError) as error:
            raise rejection(error, script) from None
        if job.error is None or isinstance(job.error, ValueError):  # taken, but its id not told
            return job.job_id and str(job.job_id).partition(".")[0]
        self._scale_down([name], COMMAND_SECONDS)
        output = str(job.error).partition("stdout:\n")[2].replace("stderr:\n", "") or str(job.error)
        raise rejection(failure(draft.submit_command.split()[0], output), script)

    async def _scale_up(self, name: str, spec: dict[str, Any]) -> Any:
        self._cluster.worker_spec[name] = spec
        await self._cluster
        return self._cluster.workers[name]

    def _scale_down(self, names: Collection[str], timeout: float) -> None:
        try:
            self._cluster.sync(self._cluster.scale_down, list(names), callback_timeout=timeout)
        except OSError as error:
            logger.warning("Jobs could not be cancelled: %r", error)

    def _release(self, names: Collection[str], jobs: Collection[str]) -> None:
        self._scale_down(names, COMMAND_SECONDS)
        self._may_have_strays = True  # the library does not say if a cancellation failed

    def _release_all(self) -> bool:
        with suppress(Exception):
            self._cluster.close(timeout=CLOSE_SECONDS)
        return False
