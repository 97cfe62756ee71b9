//! Ordinary tests for `cargo workmem explore`, and a few that need published crates.

/// Makes the tests `buggy` and `mended` of one body, in which the named flag tells them apart.
#[macro_export]
macro_rules! pairs {
    ($($name:ident |$buggy:ident| $body:block)*) => {$(
        mod $name {
            use super::*;

            fn run($buggy: bool) $body

            #[test]
            fn buggy() {
                run(true);
            }

            #[test]
            fn mended() {
                run(false);
            }
        }
    )*};
}

/// Runs both at once, and gives their results.
pub fn both<A: Send, B>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B) -> (A, B) {
    std::thread::scope(|scope| {
        let first = scope.spawn(first);
        let second = second();
        (first.join().unwrap(), second)
    })
}
