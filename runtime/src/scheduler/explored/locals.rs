//! The values of `workmem::thread_local!` variables in an exploration.

use std::any::Any;
use std::rc::Rc;

use super::current::with;
use super::panics::catch;
use super::thread::Local;
use crate::scheduler::TokenVersion;

/// The current thread's value of the variable whose key is at `key`, unless it is destroyed.
pub(crate) fn local<T: 'static>(key: usize, initial: impl FnOnce() -> T) -> Option<Rc<T>> {
    let find = || {
        with(|execution| {
            let mut locals = execution.current().locals.iter();
            locals.find(|local| local.key == key).map(|local| local.value.clone())
        })
    };
    let value = find().unwrap_or_else(|| {
        let value: Rc<dyn Any> = Rc::new(initial());
        assert!(find().is_none(), "a thread-local variable's initializer used the variable");
        with(|execution| {
            let has_destructor =
                std::mem::needs_drop::<T>() || execution.rules.token_version == TokenVersion::V1;
            let local = Local { key, value: Some(Rc::clone(&value)), has_destructor };
            execution.current().locals.push(local);
        });
        Some(value)
    });
    value.map(|value| value.downcast().expect("a key has one type"))
}

/// Whether the current thread may run destructors after its closure. Nobody knows that of std's.
pub(in crate::scheduler) fn has_local_destructors() -> bool {
    with(|execution| {
        execution.rules.token_version != TokenVersion::V1
            && (execution.rules.on_os_threads
                || execution.current().locals.iter().any(|local| local.has_destructor))
    })
}

/// Drops the current thread's values, the newest first. That may make more. As in std, a value with
/// no destructor stays usable.
pub(crate) fn destroy_locals() {
    let newest = || {
        with(|execution| {
            let locals = execution.current().locals.iter_mut().rev();
            locals.filter(|local| local.has_destructor).find_map(|local| local.value.take())
        })
    };
    while let Some(value) = newest() {
        catch(|| drop(value));
    }
}
