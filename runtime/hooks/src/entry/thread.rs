//! Starting, naming and joining threads.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use libc::{pthread_attr_t, pthread_t, timespec};

use crate::explore::{self, Timeout};
use crate::os::{real, refuse};
use crate::threads::{self, Baton, Child, Entered, block, enter, if_explored, with_thread};

type Routine = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

/// Instrumented frames are larger than plain ones. Pages that are never touched cost nothing.
const STACK_FACTOR: usize = 4;
/// For a report, which reads debug information on the thread that found the race.
const STACK_RESERVE: usize = 1 << 20;
/// The kernel keeps this many bytes of a thread's name.
const NAME_LEN: usize = 15;

unsafe extern "C" {
    fn pthread_attr_getdetachstate(attributes: *const pthread_attr_t, state: *mut c_int) -> c_int;
}

/// glibc goes over a thread's keys this often, for as long as destructors set them again.
const DESTRUCTOR_ROUNDS: usize = 4;

/// Has the current thread end in the last round of destructors, and so after the program's own.
pub(super) fn end_after_destructors() {
    set_rounds_left(DESTRUCTOR_ROUNDS);
}

fn set_rounds_left(rounds: usize) {
    static KEY: LazyLock<libc::pthread_key_t> = LazyLock::new(|| {
        let mut key = 0;
        // SAFETY: `key` can be written, and the destructor takes any value.
        if unsafe { libc::pthread_key_create(&raw mut key, Some(count_down)) } != 0 {
            refuse("it has used up its thread-specific keys");
        }
        key
    });
    // SAFETY: the key exists, and its value is never read as a pointer.
    unsafe { libc::pthread_setspecific(*KEY, std::ptr::without_provenance(rounds)) };
}

extern "C" fn count_down(rounds_left: *mut c_void) {
    if rounds_left.addr() > 1 {
        return set_rounds_left(rounds_left.addr() - 1);
    }
    with_thread(|thread| _ = thread.synchronize());
    match enter().filter(Entered::is_explored) {
        Some(thread) => explore::end_thread(thread, threads::end),
        None => threads::end(),
    }
}

struct Start {
    child: Child,
    baton: Option<Arc<Baton>>,
    routine: Routine,
    argument: *mut c_void,
}

unsafe extern "C" fn run(start: *mut c_void) -> *mut c_void {
    // SAFETY: `create` made this box for this thread.
    let Start { child, baton, routine, argument } =
        *unsafe { Box::from_raw(start.cast::<Start>()) };
    if let Some(baton) = &baton {
        baton.adopt();
        baton.wait();
    }
    child.start();
    end_after_destructors();
    with_thread(|thread| baton.map(|baton| thread.take_part(baton)));
    // SAFETY: the program asked for this call.
    unsafe { routine(argument) }
}

/// A copy of `given` with a larger stack, and whether the thread can be joined. The copy shares
/// what `given` points to, and so is not destroyed.
fn enlarged(given: Option<&pthread_attr_t>) -> (pthread_attr_t, bool) {
    let (mut state, mut size, mut start, mut given_size) = (0, 0, std::ptr::null_mut(), 0);
    // SAFETY: the attributes are initialized before they are used, and each result can be written.
    let attributes = unsafe {
        let mut attributes = given.copied().unwrap_or_else(|| {
            let mut defaults = MaybeUninit::uninit();
            libc::pthread_attr_init(defaults.as_mut_ptr());
            defaults.assume_init()
        });
        pthread_attr_getdetachstate(&raw const attributes, &raw mut state);
        libc::pthread_attr_getstacksize(&raw const attributes, &raw mut size);
        libc::pthread_attr_getstack(&raw const attributes, &raw mut start, &raw mut given_size);
        let brings_own_stack = start.addr().wrapping_add(given_size) != 0;
        if !brings_own_stack {
            let size = size.saturating_add(size.min(1 << 30) * (STACK_FACTOR - 1) + STACK_RESERVE);
            libc::pthread_attr_setstacksize(&raw mut attributes, size);
        }
        attributes
    };
    (attributes, state == libc::PTHREAD_CREATE_JOINABLE)
}

/// # Safety
/// As for `pthread_create`.
unsafe fn create(
    handle: *mut pthread_t,
    attributes: Option<&pthread_attr_t>,
    (routine, argument): (Routine, *mut c_void),
) -> Option<c_int> {
    let mut parent = enter()?;
    explore::before_spawn(&mut parent);
    let (attributes, is_joinable) = enlarged(attributes);
    let child = Child::of(&mut parent);
    let baton = parent.is_explored().then(|| explore::add_thread(&child.record, parent.stack()));
    let let_start = child.starter();
    let start = Box::into_raw(Box::new(Start { child, baton, routine, argument }));
    let mut created: pthread_t = 0;
    // glibc writes the handle before the thread starts, and a program may rely on that.
    let handle = if handle.is_null() { &raw mut created } else { handle };
    // SAFETY: the caller's promise. The box is the new thread's, unless there is none.
    unsafe {
        let status = real::call!(pthread_create(handle, &raw const attributes, run as Routine, start) -> c_int);
        match status {
            0 => let_start(is_joinable.then(|| handle.read())),
            _ => Box::from_raw(start).child.abandon(),
        }
        match status {
            _ if !parent.is_explored() => {}
            0 => explore::after_spawn(parent),
            _ => explore::abandon_thread(),
        }
        Some(status)
    }
}

/// `timeout` is how long an explored thread waits, and the error if that is not enough.
fn join(
    handle: pthread_t,
    result: *mut *mut c_void,
    timeout: (Timeout, c_int),
    real: impl FnOnce() -> c_int,
) -> c_int {
    let known = with_thread(|thread| Some((threads::by_handle(handle)?, thread.stack()))).flatten();
    let Some((joined, stack)) = known else { return real() };
    let explored = if_explored(|thread| match explore::join(thread, &joined, timeout.0) {
        // SAFETY: the program's call, on a thread that has only the kernel's part left to do.
        true => unsafe { real::call!(pthread_join(handle, result) -> c_int) },
        false => timeout.1,
    });
    let status = explored.unwrap_or_else(|| block(joined.handle.end(), None, real));
    with_thread(|thread| {
        if let Some(last) = joined.last_export.get().filter(|_| status == 0) {
            thread.synchronize().join(last, joined.handle.object(), stack.site());
            threads::forget_handle(handle, &joined);
        }
        drop(joined);
    });
    status
}

/// std cuts a name short for the kernel. A test's whole name is among the program's arguments.
fn whole_name(name: &str) -> String {
    let mut arguments = std::env::args_os().filter_map(|argument| argument.into_string().ok());
    let whole = arguments.find(|argument| name.len() == NAME_LEN && argument.starts_with(name));
    whole.unwrap_or_else(|| name.to_owned())
}

stand_ins! {
    fn pthread_create(
        handle: *mut pthread_t,
        attributes: Option<&pthread_attr_t>,
        routine: Routine,
        argument: *mut c_void,
    ) -> c_int = |real| {
        // SAFETY: the program made this call.
        unsafe { create(handle, attributes, (routine, argument)) }.unwrap_or_else(real)
    };

    fn pthread_join(handle: pthread_t, result: *mut *mut c_void) -> c_int =
        |real| join(handle, result, (Timeout::Never, 0), real);
    fn pthread_tryjoin_np(handle: pthread_t, result: *mut *mut c_void) -> c_int =
        |real| join(handle, result, (Timeout::After(Duration::ZERO), libc::EBUSY), real);
    fn pthread_timedjoin_np(handle: pthread_t, result: *mut *mut c_void, until: Option<&timespec>) -> c_int =
        |real| join(handle, result, (Timeout::until(until), libc::ETIMEDOUT), real);

    fn pthread_detach(handle: pthread_t) -> c_int = |real| {
        with_thread(|_| drop(threads::by_handle(handle).inspect(|it| threads::forget_handle(handle, it))));
        real()
    };

    fn pthread_setname_np(handle: pthread_t, name: *const c_char) -> c_int = |real| {
        // SAFETY: it has no precondition.
        let is_own = handle == unsafe { libc::pthread_self() };
        with_thread(|thread| {
            // SAFETY: the name is a C string.
            let name = whole_name(&unsafe { CStr::from_ptr(name) }.to_string_lossy());
            let named = if is_own { Some(thread.record.clone()) } else { threads::by_handle(handle) };
            named.inspect(|it| it.handle.rename(&name));
        });
        real()
    };
}
