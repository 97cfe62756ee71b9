//! The crates, and which of their tests are run.

pub struct Suite {
    pub name: &'static str,
    pub version: &'static str,
    /// For `cargo test`.
    pub arguments: &'static str,
    /// Development dependencies that those tests can do without.
    pub unneeded: &'static str,
}

const fn suite(
    name: &'static str,
    version: &'static str,
    arguments: &'static str,
    unneeded: &'static str,
) -> Suite {
    Suite { name, version, arguments, unneeded }
}

/// The crates that most others build on.
#[rustfmt::skip]
pub const CORE: &[Suite] = &[
    suite("async-channel", "2.5.0", "--tests", "wasm-bindgen-test"),
    suite("crossbeam-deque", "0.8.8", "--test lifo", ""),
    suite("crossbeam-epoch", "0.9.21", "--lib", ""),
    suite("crossbeam-queue", "0.3.14", "--tests", ""),
    suite("parking_lot", "0.12.5", "--lib", ""),
    suite("rayon-core", "1.13.0", "--lib", ""),
    suite("spin", "0.12.3", "--lib", "criterion"),
    suite("tokio", "1.54.2", "--features full,test-util --test sync_mpsc --test sync_rwlock --test rt_threaded --test tcp_echo --test time_sleep", "mockall tracing-mock proptest futures-concurrency"),
];

/// Each crate's own name for a build under loom. One set for all lets them share their dependencies.
pub const LOOM_FLAGS: &str =
    "--cfg loom --cfg diatomic_waker_loom --cfg st3_loom --cfg tachyonix_loom";

/// The two tests that are skipped take loom over a minute.
#[rustfmt::skip]
pub const LOOM: &[Suite] = &[
    suite("diatomic-waker", "0.2.3", "--lib -- --skip three_tokens", ""),
    suite("haphazard", "0.1.8", "--test loom", "criterion"),
    suite("st3", "0.4.1", "--test integration", "criterion crossbeam-deque"),
    suite("tachyonix", "0.3.1", "--lib -- --skip three_producers", "futures-time"),
];

#[rustfmt::skip]
pub const SURVEY: &[Suite] = &[
    suite("arc-swap", "1.9.5", "--lib --test stress", "criterion serde_derive serde_test"),
    suite("async-broadcast", "0.7.2", "--tests", "criterion"),
    suite("async-executor", "1.14.1", "--tests", "criterion"),
    suite("async-lock", "3.5.0", "--tests", "wasm-bindgen-test"),
    suite("async-task", "4.8.0", "--test basic --test cancel --test join --test panic --test ready --test waker_pending --test waker_ready", ""),
    suite("blocking", "1.7.0", "--tests", ""),
    suite("boxcar", "0.2.14", "--tests", "criterion"),
    suite("bytes", "1.12.2", "--test test_bytes --test test_bytes_odd_alloc --test test_bytes_vec_alloc", "loom"),
    suite("crossbeam-channel", "0.5.17", "--test array --test list --test zero --test select --test golang --test thread_locals", ""),
    suite("crossbeam-utils", "0.8.23", "--tests", ""),
    suite("dashmap", "6.1.0", "--lib", ""),
    suite("event-listener", "5.4.2", "--test notify", "criterion wasm-bindgen-test"),
    suite("flume", "0.12.0", "--test array --test list --test zero", "async-std criterion tokio futures"),
    suite("kanal", "0.1.1", "--test sync_test", "tokio futures"),
    suite("left-right", "0.11.8", "--tests", ""),
    suite("log", "0.4.35", "--features std --test integration --test macros", "serde_json serde_test sval sval_derive value-bag"),
    suite("once_cell", "1.21.4", "--test it -- --skip reentrant_init", "regex"),
    suite("oneshot", "0.2.1", "--features std,async --test sync --test raw", "async-std tokio criterion"),
    suite("papaya", "0.2.5", "--test basic --test basic_set", "criterion hdrhistogram tokio dashmap base64"),
    suite("polling", "3.12.0", "--tests", ""),
    suite("r2d2", "0.8.10", "--lib", ""),
    suite("redb", "5.0.1", "--test multithreading_tests --test abort_tests", "redb2_6"),
    suite("ringbuf", "0.6.0", "--lib", ""),
    suite("rtrb", "0.4.1", "--tests", "criterion"),
    suite("sharded-slab", "0.1.7", "--lib", "criterion"),
    suite("signal-hook", "0.4.6", "--lib --test default --test shutdown", ""),
    suite("thingbuf", "0.1.6", "--lib", "loom"),
    suite("thread_local", "1.1.10", "--lib", ""),
    suite("threadpool", "1.8.1", "--lib -- --skip massive", ""),
    suite("tiny_http", "0.12.0", "--tests", ""),
    suite("tracing-appender", "0.2.5", "--lib", "criterion"),
    suite("triomphe", "0.1.17", "--lib", ""),
];
