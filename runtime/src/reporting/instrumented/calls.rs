//! Tells from a stack which primitive's operation an atomic or a wait is part of.
//!
//! std's primitives are known by their source files. Other crates' are known by the words that
//! everyone uses for such functions. A wrong guess can spoil a diagnosis, but never a verdict.

use std::path::Path;

use workmem_detector::{CodeOwner, Frame};

use crate::reporting::symbols::package_of;

/// What a call does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    /// It is an atomic operation or a fence that a crate wrote itself.
    Atomic,
    Lock(LockKind),
    Unlock(LockKind),
    /// A condition variable's own part of a wait or a notification.
    Condvar,
    Send,
    Receive,
    Once,
    Barrier,
    Park,
    Scope,
    /// std synchronizes for its own ends: an `Arc`'s count, or the lock on standard output.
    Incidental,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LockKind {
    Mutex,
    Write,
    Read,
}

/// A call, and where it is on the stack.
pub(super) struct Classified<'a> {
    pub(super) call: Call,
    /// Whether it is std's, whose orderings are taken to be right.
    pub(super) is_std: bool,
    /// The frames from the one that made the call outwards.
    pub(super) callers: &'a [Frame],
}

pub(super) fn classify(frames: &[Frame]) -> Classified<'_> {
    let (inner, callers) =
        frames.split_at(frames.iter().take_while(|f| !f.is_in_a_crate()).count());
    if inner.iter().any(|frame| frame.owner == CodeOwner::Runtime && frame.position.is_some()) {
        return Classified { call: Call::Incidental, is_std: true, callers };
    }
    if let Some(call) = std_call(inner) {
        return Classified { call, is_std: true, callers };
    }
    let (call, callers) = crate_call(callers).unwrap_or((Call::Atomic, callers));
    Classified { call, is_std: false, callers }
}

/// A function's own name, without its path, its type arguments or the closures in it.
pub(super) fn method(frame: &Frame) -> &str {
    let (mut depth, mut previous) = (0, ' ');
    let segments = frame.function.split(|c| {
        let was_inside = depth > 0;
        depth += i32::from(c == '<') - i32::from(c == '>' && previous != '-');
        previous = c;
        !was_inside && matches!(c, ':' | '<')
    });
    let is_name = |segment: &&str| !segment.is_empty() && !segment.ends_with(['>', '}']);
    segments.filter(is_name).last().unwrap_or_default()
}

fn file(frame: &Frame) -> &'static str {
    frame.position.map_or("", |at| at.file)
}

/// Whether the call writes to standard output or error, which nobody means as a signal.
pub(super) fn is_printing(frames: &[Frame]) -> bool {
    let mut in_std = frames.iter().take_while(|frame| !frame.is_in_a_crate());
    in_std.any(|frame| file(frame).ends_with("std/src/io/stdio.rs"))
}

/// The folder of the package that a frame's code is in.
pub(super) fn package(frame: &Frame) -> Option<&'static Path> {
    package_of(Path::new(file(frame)))
}

/// The outermost of `frames` in one of std's own modules decides, as that is what the user called.
/// `core`'s frames are only the atomic itself, or glue such as `drop_in_place`.
fn std_call(frames: &[Frame]) -> Option<Call> {
    let module = |frame| match file(frame).rsplit_once("library/")?.1 {
        arc @ "alloc/src/sync.rs" => Some(arc),
        path => path.strip_prefix("std/src/").filter(|path| !path.starts_with("thread/local")),
    };
    // Beyond this function is the code that starts a thread.
    let called = frames.iter().take_while(|frame| method(frame) != "__rust_begin_short_backtrace");
    let modules: Vec<_> = called.filter_map(|f| Some((module(f)?, method(f)))).collect();
    let within = |part| modules.iter().any(|(module, _)| module.contains(part));
    let does = |word| modules.iter().any(|(_, method)| method.contains(word));
    let lock = |kind| if does("unlock") { Call::Unlock(kind) } else { Call::Lock(kind) };
    let (outermost, _) = modules.last()?;
    let is = |part| outermost.starts_with("sync/") && outermost.contains(part);
    Some(match () {
        () if (is("mutex") || is("condvar")) && within("sys/sync/mutex") => lock(LockKind::Mutex),
        () if is("condvar") && within("sys/sync/condvar") => Call::Condvar,
        () if is("rwlock") && within("sys/sync/rwlock") => {
            lock(if does("read") && !does("write_unlock") {
                LockKind::Read
            } else {
                LockKind::Write
            })
        }
        () if is("/mp") && does("send") && !does("disconnect") => Call::Send,
        () if is("/mp") && does("recv") => Call::Receive,
        () if is("once") || is("lazy_lock") => Call::Once,
        () if is("barrier") => Call::Barrier,
        () if outermost.starts_with("thread/scoped") && does("scope") => Call::Scope,
        () if outermost.starts_with("thread/") && within("thread_parking") => Call::Park,
        () => Call::Incidental,
    })
}

fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for (previous, c) in [' '].into_iter().chain(name.chars()).zip(name.chars()) {
        if c.is_uppercase() && previous.is_lowercase() {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphabetic() { c.to_ascii_lowercase() } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

fn has_any(words: &[String], wanted: &[&str]) -> bool {
    words.iter().any(|word| wanted.contains(&word.as_str()))
}

/// The words that the names of locks' functions are made of. A function with any other word in its
/// name, such as `test_lock_order`, only uses a lock.
const LOCK_WORDS: &str = "lock unlock acquire release read write drop shared exclusive upgradable \
    upgradeable reader writer try obtain force raw fast slow contended common inner internal weak \
    fair recursive for until arc spin";

/// What a function of some crate's lock does, if it looks like one.
fn lock_call(frame: &Frame) -> Option<Call> {
    let file_name = file(frame).rsplit('/').next().unwrap_or_default();
    let (name, context) = (words(method(frame)), words(&format!("{} {file_name}", frame.function)));
    let kind = match () {
        () if has_any(&name, &["read", "shared", "upgradable", "upgradeable"]) => LockKind::Read,
        () if name == ["drop"] && has_any(&context, &["read"]) => LockKind::Read,
        () if has_any(&context, &["rw", "rwlock", "write", "exclusive"]) => LockKind::Write,
        () => LockKind::Mutex,
    };
    let is_lock_free = context.windows(2).any(|pair| pair == ["lock", "free"]);
    if is_lock_free
        || !has_any(&context, &["lock", "unlock", "mutex", "rwlock", "spinlock", "guard"])
        || !name.iter().all(|word| LOCK_WORDS.split_whitespace().any(|known| known == word))
    {
        None
    } else if has_any(&name, &["unlock", "release", "drop"]) {
        Some(Call::Unlock(kind))
    } else {
        has_any(&name, &["lock", "acquire", "read", "write"]).then_some(Call::Lock(kind))
    }
}

/// `frames` start in a crate. Gives the call and the frames that made it.
fn crate_call(frames: &[Frame]) -> Option<(Call, &[Frame])> {
    const ATOMIC: [&str; 6] = ["load", "store", "swap", "exchange", "fetch", "fence"];
    let is_wrapper = |frame: &&Frame| {
        !frame.is_in_a_crate()
            || frame.owner == CodeOwner::Dependency && has_any(&words(method(frame)), &ATOMIC)
    };
    let frames = &frames[frames.iter().take_while(is_wrapper).count()..];
    let in_dependencies = frames.iter().take_while(|f| f.owner != CodeOwner::Workspace).count();
    let (inside, users) = frames.split_at(in_dependencies);

    if let Some(mut call) = frames.first().and_then(lock_call) {
        // Outer functions know more: `read` may be built on a plain `acquire`.
        let mut callers = &frames[1..];
        while let Some((frame, rest)) = callers.split_first() {
            match (call, lock_call(frame).filter(|_| frame.is_in_a_crate())) {
                _ if !frame.is_in_a_crate() => {}
                (Call::Lock(_), Some(outer @ Call::Lock(_))) => call = outer,
                (Call::Unlock(_), Some(outer @ Call::Unlock(_))) => call = outer,
                _ => break,
            }
            callers = rest;
        }
        return Some((call, callers));
    }
    let called = inside.iter().rfind(|frame| frame.is_in_a_crate());
    let name = words(called.map_or("", method));
    let call = match () {
        () if has_any(&name, &["send"]) => Call::Send,
        () if has_any(&name, &["recv", "receive"]) => Call::Receive,
        () => return Some((Call::Atomic, frames)),
    };
    Some((call, users))
}

/// What a thread that sleeps with this stack is trying to do, as far as its frames tell.
pub(super) fn blocking_call(frames: &[Frame]) -> Call {
    let users = frames.iter().position(|frame| frame.owner == CodeOwner::Workspace);
    let inside = &frames[..users.unwrap_or(frames.len())];
    let by_crate = inside.iter().rev().filter(|frame| frame.is_in_a_crate()).find_map(|frame| {
        let name = words(method(frame));
        match () {
            () if has_any(&name, &["send"]) => Some(Call::Send),
            () if has_any(&name, &["recv", "receive"]) => Some(Call::Receive),
            () if has_any(&name, &["wait"]) && file(frame).contains("condvar") => {
                Some(Call::Condvar)
            }
            () => lock_call(frame).filter(|call| matches!(call, Call::Lock(_))),
        }
    });
    by_crate.unwrap_or_else(|| classify(frames).call)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(function: &str) -> Frame {
        Frame { function: function.to_owned(), position: None, owner: CodeOwner::Dependency }
    }

    #[test]
    fn a_method_is_found_in_any_spelling_of_its_function() {
        for function in [
            "spin::mutex::Mutex<T,R>::lock",
            "<spin::Mutex<fn() -> u8> as api::Raw>::lock",
            "spin::Mutex<T>::lock::{{closure}}",
            "spin::lock::{closure#0}",
            "spin::lock::<alloc::vec::Vec<u8>>",
            "lock<alloc::vec::Vec<u8, alloc::Global>>",
        ] {
            assert_eq!(method(&frame(function)), "lock", "{function}");
        }
    }

    #[test]
    fn locks_are_known_by_whole_words() {
        let call = |function| lock_call(&frame(function));
        assert_eq!(call("a::SpinMutex<T>::try_lock"), Some(Call::Lock(LockKind::Mutex)));
        assert_eq!(call("a::RawRwLock::unlock_shared"), Some(Call::Unlock(LockKind::Read)));
        assert_eq!(
            call("<a::RwLockWriteGuard as Drop>::drop"),
            Some(Call::Unlock(LockKind::Write))
        );
        for other in ["Block::read", "clock::write", "lock_free::read", "test_lock_order"] {
            assert_eq!(call(other), None, "{other}");
        }
    }

    proptest::proptest! {
        #[test]
        fn any_name_has_a_method(function in "(lock|::|[<>{} é-]){0,16}") {
            proptest::prop_assert!(function.contains(method(&frame(&function))));
        }
    }
}
