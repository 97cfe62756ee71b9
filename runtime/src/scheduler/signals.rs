//! What the watchdog needs from the OS: to hear of a crash, and to ask a thread that runs none of
//! workmem's code whether it is unwinding. Other systems than Unix offer neither.

#![allow(unsafe_code)]

pub(super) use system::{OsThreadId, on_crash};

/// What to call, on the thread at fault, when the process is about to end. Both run inside a
/// signal handler, so they must not allocate or lock unless they know where the signal came from.
#[derive(Clone, Copy)]
#[cfg_attr(not(unix), allow(dead_code))]
pub(super) struct CrashHandlers {
    /// Called first, and only for `abort`. It need not return.
    pub(super) abort: fn(),
    /// Called for a fatal signal, and for `exit`.
    pub(super) any: fn(),
}

#[cfg(unix)]
mod system {
    use std::ffi::{c_int, c_void};
    use std::sync::OnceLock;
    use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
    use std::time::Duration;
    use std::{mem, ptr, thread};

    use super::CrashHandlers;

    type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

    const FATAL: [c_int; 6] =
        [libc::SIGABRT, libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP];

    static HANDLERS: OnceLock<CrashHandlers> = OnceLock::new();
    static EARLIER_ACTIONS: [OnceLock<libc::sigaction>; 6] = [const { OnceLock::new() }; 6];

    /// Makes `handler` handle `signal`, and returns what did.
    fn install(signal: c_int, handler: Handler, flags: c_int) -> libc::sigaction {
        // SAFETY: a `sigaction` of zeros is valid, and `SA_SIGINFO` matches the handler's type.
        unsafe {
            let (mut action, mut earlier): (libc::sigaction, _) = mem::zeroed();
            action.sa_sigaction = handler as usize;
            action.sa_flags = libc::SA_SIGINFO | flags;
            libc::sigaction(signal, &action, &mut earlier);
            earlier
        }
    }

    fn restore(signal: c_int, earlier: &libc::sigaction) {
        // SAFETY: `earlier` came from `install`, for this signal.
        unsafe { libc::sigaction(signal, earlier, ptr::null_mut()) };
    }

    /// Sets the handlers, unless that has been done. The process then still ends as it would have.
    pub(in crate::scheduler) fn on_crash(handlers: CrashHandlers) {
        if HANDLERS.set(handlers).is_err() {
            return;
        }
        for (signal, earlier) in FATAL.into_iter().zip(&EARLIER_ACTIONS) {
            // A handler that may never return must neither block its signal nor keep the spare stack.
            let flags = if signal == libc::SIGABRT { libc::SA_NODEFER } else { libc::SA_ONSTACK };
            _ = earlier.set(install(signal, crashes, flags));
        }
        // SAFETY: `exits` can run at any time.
        unsafe { libc::atexit(exits) };
    }

    extern "C" fn exits() {
        HANDLERS.get().inspect(|handlers| (handlers.any)());
    }

    extern "C" fn crashes(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
        if signal == libc::SIGABRT {
            HANDLERS.get().inspect(|handlers| (handlers.abort)());
        }
        exits();
        let place = FATAL.iter().position(|fatal| *fatal == signal);
        place.and_then(|at| EARLIER_ACTIONS[at].get()).inspect(|it| restore(signal, it));
        // A faulting instruction runs again, and meets the earlier handler. The rest are sent again.
        // SAFETY: the OS passes a valid `info`, and any signal may be raised.
        unsafe {
            if (*info).si_code <= 0 || matches!(signal, libc::SIGABRT | libc::SIGTRAP) {
                libc::raise(signal);
            }
        }
    }

    /// Names an OS thread for as long as it runs.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(in crate::scheduler) struct OsThreadId(pub(in crate::scheduler) usize);

    impl OsThreadId {
        pub(in crate::scheduler) fn current() -> Self {
            // SAFETY: it has no precondition.
            Self(unsafe { libc::pthread_self() } as usize)
        }

        /// Interrupts the thread to ask it. One that does not answer counts as not unwinding.
        ///
        /// # Safety
        /// The thread does not end during the call.
        pub(in crate::scheduler) unsafe fn is_unwinding(self) -> bool {
            const NO_ANSWER: u8 = 2;
            static ANSWER: AtomicU8 = AtomicU8::new(NO_ANSWER);
            extern "C" fn answer(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
                ANSWER.store(thread::panicking().into(), SeqCst);
            }
            ANSWER.store(NO_ANSWER, SeqCst);
            // This signal is ignored by default, so it does no harm if it comes late.
            let earlier = install(libc::SIGURG, answer, libc::SA_RESTART);
            // SAFETY: the caller's promise.
            unsafe { libc::pthread_kill(self.0 as libc::pthread_t, libc::SIGURG) };
            for _ in (0..1000).take_while(|_| ANSWER.load(SeqCst) == NO_ANSWER) {
                thread::sleep(Duration::from_millis(1));
            }
            restore(libc::SIGURG, &earlier);
            ANSWER.load(SeqCst) == 1
        }
    }
}

#[cfg(not(unix))]
mod system {
    pub(in crate::scheduler) fn on_crash(_: super::CrashHandlers) {}

    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(in crate::scheduler) struct OsThreadId(pub(in crate::scheduler) usize);

    impl OsThreadId {
        pub(in crate::scheduler) fn current() -> Self {
            Self(0)
        }

        pub(in crate::scheduler) unsafe fn is_unwinding(self) -> bool {
            false
        }
    }
}
