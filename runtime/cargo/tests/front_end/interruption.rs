//! Ctrl-C leaves no process behind, and loses no finding.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

use crate::support::{Project, RACY_AND_CLEAN};

const TEST: &str = r#"
#[test]
fn goes_on_and_on() {
    racy();
    println!("waiting");
    std::thread::sleep(std::time::Duration::from_secs(120));
    eprintln!("left behind");
}
"#;

#[test]
fn a_signal_ends_every_process_and_keeps_the_finding() {
    let project =
        Project::new("endless", "").file("src/lib.rs", &format!("{TEST}{RACY_AND_CLEAN}"));
    // A terminal signals the whole group, and a time-out often just the process that it started.
    for (signal, group) in [(libc::SIGINT, "-"), (libc::SIGTERM, ""), (libc::SIGKILL, "")] {
        let mut invocation = project.workmem("test --lib -- --nocapture");
        invocation.command.process_group(0);
        #[allow(unsafe_code, reason = "a shell has its background jobs ignore Ctrl-C")]
        // SAFETY: `signal` may be called after a fork.
        unsafe {
            invocation.command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            });
        }
        let mut child = invocation.spawn();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap() == "waiting"));
        let kill = format!("kill -{signal} {group}{}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());

        // The pipe ends only when every process that has it is gone.
        let mut errors = String::new();
        child.stderr.take().unwrap().read_to_string(&mut errors).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal), "{errors}");
        assert!(errors.contains("error: data race") && !errors.contains("left behind"), "{errors}");
        assert_eq!(
            errors.contains("workmem found 1 data race"),
            signal != libc::SIGKILL,
            "{errors}"
        );
    }
}
