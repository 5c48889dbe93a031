//! The process: who runs it, and ending tidily when it must end.

use std::ffi::c_int;
use std::io;
use std::sync::OnceLock;
use std::time::Duration;

use signal_hook::consts::{SIGBUS, SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::low_level;

use crate::platform::Stop;

/// The way to wake the thread of [`on_stop`] without a signal, and the exit code for a fault.
static STOPPER: OnceLock<(signal_hook::iterator::Handle, u8)> = OnceLock::new();

/// Whether Ctrl-C ends this process. A shell's background job, for one, starts with it ignored.
pub fn heeds_interrupts() -> bool {
    !is_ignored(SIGINT)
}

#[allow(unsafe_code)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and without a new one the call only fills this in.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    }
}

#[allow(unsafe_code)]
fn restore_default(signal: c_int) {
    // SAFETY: this installs no handler, and only removes one.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Dies of `signal`. A shell stops its loop only then, not if the command exits with the same code.
fn die_of(signal: c_int) -> ! {
    restore_default(signal);
    // The first process of a container survives this, and has to exit instead.
    let _ = low_level::raise(signal);
    low_level::exit(128 + signal)
}

/// Runs `on_exit` on a thread of its own when the process must end. After a fault it then exits with `fault_code`.
#[allow(unsafe_code)]
pub fn on_stop(on_exit: fn(Stop), fault_code: u8) -> io::Result<()> {
    // The runtime's handler would let the fault of a second thread kill the process.
    restore_default(SIGBUS);
    let asked = [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal));
    let mut signals = signal_hook::iterator::Signals::new(asked.chain([SIGBUS, SIGXFSZ]))?;
    let handle = signals.handle();
    std::thread::Builder::new().stack_size(128 << 10).spawn(move || {
        // Catching SIGXFSZ is enough: the write that caused it then fails with a proper error.
        match signals.forever().find(|&signal| signal != SIGXFSZ) {
            Some(signal) if signal != SIGBUS => {
                on_exit(Stop::Interrupted);
                die_of(signal)
            }
            Some(_) => on_exit(Stop::MappingFault),
            None => on_exit(Stop::OutOfMemory),
        }
        low_level::exit(fault_code.into())
    })?;
    STOPPER.get_or_init(|| (handle, fault_code));
    // A read that raised SIGBUS cannot be resumed, so its thread waits here until the thread above ends the process.
    let wait = || {
        loop {
            // SAFETY: `pause` has no preconditions.
            unsafe { libc::pause() };
        }
    };
    // SAFETY: the handler calls only `pause`, which is async-signal-safe, and it cannot panic.
    unsafe { low_level::register(SIGBUS, wait) }.map(drop)
}

/// Ends the process through [`on_stop`], and allocates nothing. It returns only if that was never called.
pub fn stop_for_lack_of_memory() {
    if let Some((stopper, fault_code)) = STOPPER.get() {
        stopper.close();
        // Tidying up may need memory too, or a lock that this thread holds, so it gets only so long.
        std::thread::sleep(Duration::from_secs(5));
        low_level::exit((*fault_code).into());
    }
}

pub const HAS_OWNERS: bool = true;

pub fn user_id(name: &str) -> Option<u32> {
    Some(nix::unistd::User::from_name(name).ok()??.uid.as_raw())
}

pub fn group_id(name: &str) -> Option<u32> {
    Some(nix::unistd::Group::from_name(name).ok()??.gid.as_raw())
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}
