//! Child processes that end when we do, and ending as they did.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Command, ExitStatus};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::{io, mem, ptr};

use anyhow::{Context, Result, bail};

/// How a process ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Code(i32),
    Signal(i32),
}

impl Exit {
    pub const SUCCESS: Self = Self::Code(0);
    /// As from cargo and libtest.
    pub const FAILURE: Self = Self::Code(101);
    /// As from ThreadSanitizer and Go.
    pub const FINDING: Self = Self::Code(66);

    pub fn end_process(self) -> ! {
        match self {
            Self::Code(code) => process::exit(code),
            Self::Signal(signal) => {
                // SAFETY: These calls touch no memory of ours, apart from reading the limit.
                unsafe {
                    // Our own core dump would replace the child's.
                    libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
                    libc::signal(signal, libc::SIG_DFL);
                    libc::raise(signal);
                }
                process::exit(128 + signal)
            }
        }
    }
}

impl From<ExitStatus> for Exit {
    fn from(status: ExitStatus) -> Self {
        status.signal().map(Self::Signal).or(status.code().map(Self::Code)).unwrap_or(Self::FAILURE)
    }
}

/// The child that [`stand_in_for`] is waiting for, or 0.
static CHILD: AtomicI32 = AtomicI32::new(0);

/// Runs a command to its end, and leaves it to the command what to do about Ctrl-C and the like.
pub fn stand_in_for(command: &mut Command) -> Result<Exit> {
    const ENDING_SIGNALS: [c_int; 4] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT];
    let mut child = end_with_us(command).spawn().with_context(|| cannot_start(command))?;
    CHILD.store(child.id() as i32, Relaxed);
    // SAFETY: All zeros is a valid `sigaction`, and `forward` is safe in a signal handler.
    let earlier = ENDING_SIGNALS.map(|signal| unsafe {
        let [mut action, mut earlier]: [libc::sigaction; 2] = mem::zeroed();
        action.sa_sigaction = forward as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        libc::sigaction(signal, &action, &mut earlier);
        earlier
    });
    let status = child.wait();
    CHILD.store(0, Relaxed);
    for (signal, action) in ENDING_SIGNALS.into_iter().zip(earlier) {
        // SAFETY: The kernel gave us this action.
        unsafe { libc::sigaction(signal, &action, ptr::null_mut()) };
    }
    Ok(status?.into())
}

extern "C" fn forward(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let child = CHILD.load(Relaxed);
    // SAFETY: The kernel passes a valid `info`, and `kill` may be called in a signal handler.
    unsafe {
        // What the terminal sends, it sends to the child too.
        if child != 0 && (*info).si_code != libc::SI_KERNEL {
            libc::kill(child, signal);
        }
    }
}

/// Has the kernel kill the child if the thread that starts it dies.
pub fn end_with_us(command: &mut Command) -> &mut Command {
    let parent = process::id() as i32;
    // SAFETY: The closure makes only system calls, which is allowed after a fork.
    unsafe {
        command.pre_exec(move || {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            if libc::getppid() == parent { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
        })
    }
}

/// Has the kernel end this process if its parent dies. cargo leaves its children behind.
pub fn end_with_parent() {
    // SAFETY: It touches no memory.
    unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM) };
}

/// Multiplies the size of the main thread's stack in the processes that we start, as far as allowed.
pub fn grow_stack_limit(factor: u64) {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for both calls.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_STACK, &mut limit) == 0 {
            limit.rlim_cur = limit.rlim_cur.saturating_mul(factor).min(limit.rlim_max);
            libc::setrlimit(libc::RLIMIT_STACK, &limit);
        }
    }
}

/// What a command prints, provided that it succeeds.
pub fn output_of(command: &mut Command) -> Result<String> {
    let output = end_with_us(command).output().with_context(|| cannot_start(command))?;
    if !output.status.success() {
        let (program, errors) = (command.get_program(), String::from_utf8_lossy(&output.stderr));
        bail!("`{}` failed ({})\n{}", program.display(), output.status, errors.trim_end());
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn cannot_start(command: &Command) -> String {
    format!("cannot start `{}`", command.get_program().display())
}
