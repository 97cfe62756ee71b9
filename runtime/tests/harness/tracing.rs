//! The trace: its events, and where they go.

use std::cell::RefCell;
use std::io;

use tracing::Level;
use workmem::sync::Mutex;
use workmem::sync::atomic::{AtomicU8, Ordering};
use workmem::{Cache, Config, Shared, SharedArray, par};

use crate::child::{Output, in_child};
use crate::recorder::{Event, Recorder, record};

const PAR_LINE: u32 = line!() + 5;

fn join_then_read() {
    let report = workmem::check(|| {
        let (i, array) = (Shared::named("i", 0), SharedArray::named("array", 3, 0));
        par(|p| p.fork(|| (i.set(1), array.set(2, 1))));
        assert_eq!(i.get(), 1);
    });
    assert!(report.is_clean());
}

fn fields<const N: usize>(
    events: &[Event],
    keep: impl Fn(&Event) -> bool,
    names: [&str; N],
) -> Vec<String> {
    let line = |event: &Event| names.map(|name| &event[name]).join(" ");
    events.iter().filter(|event| keep(event)).map(line).collect()
}

fn passed(output: &Output) {
    assert!(output.code == Some(0) && output.stdout.contains("1 passed"), "{output}");
}

#[test]
fn debug_has_one_event_for_each_export_and_import() {
    let events = record(Level::DEBUG, join_then_read);
    let in_par = |event: &Event| event["at"].starts_with(&format!("{}:{PAR_LINE}:", file!()));
    assert_eq!(
        fields(&events, in_par, ["message", "reason", "wrote_back"]),
        ["export fork 0", "import thread starts 0", "export thread ends 2", "import par ends 0"]
    );
    let body = std::thread::current().name().unwrap().to_owned();
    assert_eq!(fields(&events, in_par, ["thread"]), [&body, "thread-1", "thread-1", &body]);
    for event in &events {
        assert!(["export", "import"].contains(&&event["message"]), "{event:?}");
        assert!(event["object"].contains("made at") && !event["clock"].is_empty(), "{event:?}");
    }
    let clocks = fields(&events, in_par, ["clock"]);
    assert_ne!(clocks[0], clocks[3], "the end of the `par` learns of the fork");
}

#[test]
fn trace_adds_each_movement_with_its_variable_and_version() {
    let events = record(Level::TRACE, join_then_read);
    assert_eq!(
        fields(&events, |event| &event["variable"] == "i", ["message", "version"]),
        ["assign 0", "store 1", "write 1", "read 1", "load 1", "use 1"]
    );
    let is_write = |event: &Event| (&event["variable"], &event["message"]) == ("array", "write");
    assert_eq!(fields(&events, is_write, ["thread", "index"]), ["thread-1 2"]);
}

#[test]
fn trace_has_every_use_and_only_the_loads_that_are_needed() {
    for cache in [Cache::Lazy, Cache::Eager] {
        let events = record(Level::TRACE, || {
            let i = Shared::named("i", 0);
            assert!(
                Config::new().cache(cache).check(|| (0..3).for_each(|_| _ = i.get())).is_clean()
            );
        });
        assert_eq!(
            fields(&events, |event| &event["variable"] == "i", ["message"]),
            ["read", "load", "use", "use", "use"]
        );
    }
}

#[test]
fn a_relaxed_operation_is_no_export_or_import() {
    let events = |operations| {
        let count = AtomicU8::new(0);
        let body = || (0..operations).for_each(|_| _ = count.fetch_add(1, Ordering::Relaxed));
        record(Level::DEBUG, || assert!(workmem::check(body).is_clean())).len()
    };
    assert_eq!(events(3), events(0));
}

#[test]
fn info_has_nothing() {
    assert_eq!(record(Level::INFO, join_then_read).len(), 0);
}

#[test]
fn a_global_subscriber_gets_the_events_and_workmem_prints_none() {
    let scenario = || {
        let recorder = Recorder::default();
        tracing::subscriber::set_global_default(recorder.subscriber(Level::DEBUG)).unwrap();
        join_then_read();
        assert!(recorder.events().iter().any(|event| &event["thread"] == "thread-1"));
    };
    in_child(&[("RUST_LOG", "workmem=trace")], scenario, |output| {
        passed(output);
        assert_eq!(output.stderr, "");
    });
}

#[test]
fn with_no_subscriber_rust_log_says_what_is_printed() {
    for (directives, edges, movements) in [
        ("workmem=debug", true, false),
        ("workmem=trace", true, true),
        ("other=trace", false, false),
        ("workmem=", true, true),
        ("workmem[{reason}]=debug", true, false),
        ("workmem[{version}]", false, true),
        ("trace,workmem[{reason}]=off", false, true),
    ] {
        in_child(&[("RUST_LOG", directives)], join_then_read, |output| {
            passed(output);
            let printed = ["workmem: export", "par ends", "workmem: store"]
                .map(|text| output.stderr.contains(text));
            assert_eq!(printed, [edges, edges, movements], "{output}");
        });
    }
}

#[test]
fn printing_leaves_the_programs_own_events_going_to_log() {
    struct Logger;
    impl log::Log for Logger {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, record: &log::Record<'_>) {
            _ = io::Write::write_fmt(&mut io::stderr(), format_args!("log: {}\n", record.args()));
        }
        fn flush(&self) {}
    }
    let scenario = || {
        log::set_logger(&Logger).unwrap();
        log::set_max_level(log::LevelFilter::Trace);
        join_then_read();
        tracing::info!("afterwards");
    };
    in_child(&[("RUST_LOG", "debug")], scenario, |output| {
        passed(output);
        assert!(output.stderr.contains("log: afterwards"), "{output}");
        assert_eq!(output.stderr.matches("par ends").count(), 1, "{output}");
    });
}

#[test]
fn printing_leaves_the_global_slot_free() {
    let scenario = || {
        join_then_read();
        let recorder = Recorder::default();
        tracing::subscriber::set_global_default(recorder.subscriber(Level::DEBUG)).unwrap();
        join_then_read();
        assert!(recorder.events().iter().any(|event| &event["reason"] == "par ends"));
    };
    in_child(&[("RUST_LOG", "workmem=debug")], scenario, |output| {
        passed(output);
        assert_eq!(output.stderr.matches("par ends").count(), 1, "{output}");
    });
}

#[test]
fn thread_local_destructors_can_use_workmem_while_tracing() {
    static LOCK: Mutex<()> = Mutex::new(());
    static ENDED: Shared<u32> = Shared::new(0);
    struct CountsEnd;
    impl Drop for CountsEnd {
        fn drop(&mut self) {
            let _guard = LOCK.lock();
            ENDED.update(|ended| *ended += 1);
        }
    }
    thread_local!(static SLOT: RefCell<Option<CountsEnd>> = const { RefCell::new(None) });

    // The destructor runs after the subscriber's own, or before them.
    let bodies: [fn(); 2] = [
        || (SLOT.set(Some(CountsEnd)), drop(LOCK.lock())).1,
        || (drop(LOCK.lock()), SLOT.set(Some(CountsEnd))).1,
    ];
    let scenario = || {
        for body in bodies {
            std::thread::spawn(body).join().unwrap();
            workmem::thread::spawn(body).join().unwrap();
        }
        let _guard = LOCK.lock();
        assert_eq!(ENDED.get(), 4);
    };
    in_child(&[("RUST_LOG", "workmem=trace")], scenario, |output| {
        passed(output);
        assert!(
            !output.stderr.contains("panicked") && !output.stderr.contains("data race"),
            "{output}"
        );
    });
}

/// Lets a closure be a subscriber's writer.
struct Writer<F>(F);

impl<F: Fn(&[u8])> io::Write for Writer<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn writing_to(write: fn(&[u8])) -> impl tracing::Subscriber + Send + Sync {
    tracing_subscriber::fmt()
        .with_max_level(Level::TRACE)
        .with_writer(move || Writer(write))
        .finish()
}

#[test]
fn a_subscriber_can_use_workmems_locks() {
    static LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());
    let subscriber = || writing_to(|bytes| LOG.lock().unwrap().extend(bytes));
    let scenario = || {
        tracing::subscriber::with_default(subscriber(), join_then_read);
        assert!(String::from_utf8_lossy(&LOG.lock().unwrap()).contains("par ends"));
        tracing::subscriber::set_global_default(subscriber()).unwrap();
        join_then_read();
    };
    in_child(&[], scenario, passed);
}

#[test]
fn a_subscribers_panic_does_not_leave_a_lock_held() {
    let subscriber =
        writing_to(|bytes| assert!(!String::from_utf8_lossy(bytes).contains("unlock")));
    let lock = Mutex::new(());
    std::thread::scope(|s| {
        s.spawn(|| tracing::subscriber::with_default(subscriber, || drop(lock.lock())));
    });
    assert!(lock.try_lock().is_ok());
}
