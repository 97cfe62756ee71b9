//! Attempts to break the runtime from safe code. They tell most under AddressSanitizer.

mod carried;
mod crashes;
mod destructors;
mod last_resort;
mod layouts;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod standstill;
mod stuck;
mod support;
