//! A thread's start and end, its stack and its thread-local variables.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{ptr, thread};

use verdicts::{Plain, Unseen, in_turn, pairs};

static DATA: Plain = Plain::new(0);

struct WritesWhenDropped;

impl Drop for WritesWhenDropped {
    fn drop(&mut self) {
        DATA.set(1);
        WRITTEN.store(1, Relaxed);
    }
}

static WRITTEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static FLUSH: WritesWhenDropped = const { WritesWhenDropped };
    static OWN: Cell<u64> = const { Cell::new(0) };
}

fn wait_until_threads_are(count: usize) {
    while std::fs::read_dir("/proc/self/task").unwrap().flatten().filter(is_the_tests).count() > count {
        thread::yield_now();
    }
}

fn is_the_tests(task: &std::fs::DirEntry) -> bool {
    std::fs::read_to_string(task.path().join("comm")).is_ok_and(|name| !name.starts_with("workmem"))
}

fn recurse(depth: usize) -> usize {
    let frame = black_box([depth; 4]);
    if depth == 0 { DATA.get() as usize } else { black_box(recurse(depth - 1)) + frame[1] % 2 }
}

pairs! {
    a_start |racy| {
        DATA.set(1);
        let child = thread::spawn(|| DATA.get());
        if racy { DATA.set(2) }
        child.join().unwrap();
    }

    a_join |racy| {
        let child = thread::spawn(|| DATA.set(1));
        if racy { DATA.get(); }
        child.join().unwrap();
        DATA.get();
    }

    a_scope_does_not_wait_for_destructors |racy| {
        thread::scope(|scope| {
            let child = scope.spawn(|| FLUSH.with(|_| ()));
            if !racy { child.join().unwrap() }
        });
        while WRITTEN.load(Relaxed) == 0 {
            thread::yield_now();
        }
        DATA.get();
    }

    a_stack_that_is_reused |racy| {
        for _ in 0..4 {
            drop(thread::spawn(move || {
                OWN.set(black_box([1u64; 64])[7]);
                if racy { DATA.set(1) }
            }));
            wait_until_threads_are(2);
        }
    }

    another_threads_local |racy| {
        let (address, turn) = (Unseen::default(), Unseen::default());
        thread::scope(|scope| {
            scope.spawn(|| {
                OWN.set(1);
                address.set(OWN.with(|own| own.as_ptr().expose_provenance()));
                turn.set(1);
                turn.wait_for(2);
            });
            turn.wait_for(1);
            let target = if racy { ptr::with_exposed_provenance_mut(address.get()) } else { OWN.with(Cell::as_ptr) };
            unsafe { target.write_volatile(2) };
            turn.set(2);
        });
    }

    deep_in_a_recursion |racy| {
        in_turn([&|| _ = recurse(10_000), &|| if racy { DATA.set(1) }]);
    }

    after_a_panic_that_is_caught |racy| {
        let fail_and_read = || {
            std::panic::catch_unwind(|| std::panic::resume_unwind(Box::new(recurse(5)))).unwrap_err();
        };
        in_turn([&fail_and_read, &|| if racy { DATA.set(1) }]);
    }

    the_first_of_two_thousand_threads |racy| {
        let barrier = &std::sync::Barrier::new(2000);
        let first = thread::spawn(|| DATA.get());
        thread::scope(|scope| {
            for _ in 0..2000 {
                thread::Builder::new().stack_size(64 << 10).spawn_scoped(scope, || (DATA.get(), barrier.wait())).unwrap();
            }
        });
        while !first.is_finished() {
            thread::yield_now();
        }
        if !racy { first.join().unwrap(); }
        DATA.set(1);
    }
}
