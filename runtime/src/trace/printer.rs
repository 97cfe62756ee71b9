//! Prints the events that `RUST_LOG` asks for, when the program has no subscriber.
//!
//! It is not a subscriber itself. Once any has been in force, even for a moment, `tracing` stops
//! passing the program's own events on to `log`.

use std::fmt::{self, Debug, Write as _};
use std::io::Write as _;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tracing::Level;
use tracing::field::{DebugValue, DisplayValue};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};

use super::directives::Directives;

static DIRECTIVES: LazyLock<Directives> = LazyLock::new(|| {
    let directives = Directives::parse("workmem", &std::env::var("RUST_LOG").unwrap_or_default());
    MAY_WANT_DEBUG.store(directives.may_enable(Level::DEBUG), Relaxed);
    MAY_WANT_TRACE.store(directives.may_enable(Level::TRACE), Relaxed);
    directives
});
static MAY_WANT_DEBUG: AtomicBool = AtomicBool::new(false);
static MAY_WANT_TRACE: AtomicBool = AtomicBool::new(false);

/// Reads `RUST_LOG`.
pub(crate) fn prepare() {
    LazyLock::force(&DIRECTIVES);
}

#[inline]
pub(super) fn may_want(level: Level) -> bool {
    if level == Level::TRACE { &MAY_WANT_TRACE } else { &MAY_WANT_DEBUG }.load(Relaxed)
}

/// Whether an event with a message and these other fields would be printed.
pub(super) fn wants(level: Level, fields: &[&str]) -> bool {
    DIRECTIVES.enable(level, |field| field == "message" || fields.contains(&field))
}

/// Prints an event if it is wanted, as `tracing_subscriber::fmt` would.
pub(super) fn print(level: Level, message: &str, fields: &[(&str, Option<&dyn Debug>)]) {
    if !wants(level, &Vec::from_iter(fields.iter().map(|field| field.0))) {
        return;
    }
    let mut line = String::new();
    _ = SystemTime.format_time(&mut Writer::new(&mut line));
    _ = write!(line, " {level} workmem: {message}");
    for (name, value) in fields {
        _ = value.map(|value| write!(line, " {name}={value:?}"));
    }
    line.push('\n');
    _ = std::io::stderr().write_all(line.as_bytes());
}

/// The value of an event's field.
pub(super) trait Field: Debug + Sized {
    /// `None` if the field is left out.
    fn shown(&self) -> Option<&dyn Debug> {
        Some(self)
    }
}

impl Field for &str {}
impl Field for String {}
impl Field for u64 {}
impl Field for usize {}
impl<T: Debug> Field for DebugValue<T> {}
impl<T: fmt::Display> Field for DisplayValue<T> {}

impl<T: Field> Field for Option<T> {
    fn shown(&self) -> Option<&dyn Debug> {
        self.as_ref()?.shown()
    }
}
