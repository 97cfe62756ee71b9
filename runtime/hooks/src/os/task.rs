//! What the kernel tells of one of the process's threads.

/// How often the thread has been switched out, if it sleeps now.
pub(crate) fn switches_if_asleep(thread: libc::pid_t) -> Option<u64> {
    let status = std::fs::read(format!("/proc/self/task/{thread}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    status.lines().any(|line| line.starts_with("State:\tS")).then_some(())?;
    let counts = status.lines().filter(|line| line.contains("ctxt_switches:"));
    counts.map(|line| line.split_whitespace().last()?.parse::<u64>().ok()).sum()
}
