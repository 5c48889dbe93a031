//! Giving up the right to write, with Landlock. That holds for the calling thread and all that it starts from then on.

use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::{io, thread};

use landlock::{ABI, AccessFs, PathBeneath, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus};
use rustix::fs::{self, FileType, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};

use crate::platform::temporary_folder;

pub const CAN_CONFINE: bool = true;

type Job = Box<dyn FnOnce() + Send>;

/// Sends jobs to a thread that started before the confinement, and so is free of it.
static HELPER: OnceLock<Sender<Job>> = OnceLock::new();

static IS_CONFINED: AtomicBool = AtomicBool::new(false);

/// Gives up all rights to write but these: below `target`, new files in the temporary folder, and the terminal. Rights
/// that this kernel cannot restrict are kept. Set `needs_helper` for a command that will call [`unconfined`].
pub fn confine(target: Option<&Path>, needs_helper: bool) {
    if needs_helper && !start_helper() {
        return;
    }
    // Rules that lack the target would cost the user their restore, so after any failure fmtx runs as without Landlock.
    let _ = restrict(target);
}

fn restrict(target: Option<&Path>) -> Result<(), Box<dyn std::error::Error>> {
    let all = AccessFs::from_write(ABI::V3);
    let of_a_file = AccessFs::WriteFile | AccessFs::Truncate;
    let mut ruleset = Ruleset::default().handle_access(all)?.create()?;
    let mut handles = Vec::new();
    let temporary = temporary_folder();
    let always =
        [(&*temporary, of_a_file | AccessFs::MakeReg | AccessFs::RemoveFile), (Path::new("/dev/tty"), of_a_file)];
    for (path, rights) in always.into_iter().chain(target.map(|target| (target, all))) {
        let handle = match retry_on_intr(|| fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())) {
            // A path that cannot be opened could not be written anyway, so it needs no rule.
            Err(Errno::NOENT | Errno::NOTDIR | Errno::ACCESS) => continue,
            handle => handle?,
        };
        let kind = FileType::from_raw_mode(retry_on_intr(|| fs::fstat(&handle))?.st_mode);
        let rule = PathBeneath::new(&handle, if kind == FileType::Directory { rights } else { rights & of_a_file });
        match (&mut ruleset).add_rule(rule) {
            // There can be no rule for a pipe without a name, and it needs none.
            Err(_) if matches!(kind, FileType::Fifo | FileType::Socket) => {}
            added => added.map(drop)?,
        }
        handles.push(handle);
    }
    if ruleset.restrict_self()?.ruleset != RulesetStatus::NotEnforced {
        IS_CONFINED.store(true, Relaxed);
        // The handles stay open until the process ends. A rule belongs to an inode, and uncached 9p (`/mnt/c` under WSL 2)
        // makes a new inode at each lookup of a path that nobody holds.
        std::mem::forget(handles);
    }
    Ok(())
}

/// What to try if the confinement may be what refused a write. Landlock has no error number of its own.
pub fn sandbox_advice(error: &io::Error) -> Option<&'static str> {
    let is_denied = error.kind() == io::ErrorKind::PermissionDenied && Errno::from_io_error(error) != Some(Errno::PERM);
    (is_denied && IS_CONFINED.load(Relaxed))
        .then_some("if other programs can write there, turn off fmtx's sandbox with FMTX_NO_SANDBOX=1")
}

fn start_helper() -> bool {
    let (jobs, queue) = mpsc::channel::<Job>();
    let serve = move || {
        for job in queue {
            // If no thread starts, the job is dropped, and its caller sees the channel close.
            let _ = thread::Builder::new().spawn(job);
        }
    };
    let is_open = thread::Builder::new().stack_size(128 << 10).spawn(serve).is_ok();
    if is_open {
        HELPER.get_or_init(|| jobs);
    }
    is_open
}

/// Runs `job` outside the sandbox. It is only for work that parses no input: mounting, running the keyring's program,
/// and removing the target itself.
pub fn unconfined<T: Send + 'static>(job: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    let Some(helper) = HELPER.get() else { return job() };
    let (answer, answered) = mpsc::channel();
    let sent = helper.send(Box::new(move || drop(answer.send(job()))));
    sent.ok().and_then(|()| answered.recv().ok()).unwrap_or_else(|| Err(io::Error::other("no thread can be started")))
}
