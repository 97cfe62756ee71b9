//! The cache is never left half made.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Output, Project, RACY_AND_CLEAN, scratch};

/// A cache of its own that has only std's three large archives, which take most of the time.
fn partial_cache(project: &Project) -> PathBuf {
    project.workmem("setup").run().exits_with(0);
    let cache = project.folder.join("cache");
    _ = fs::remove_dir_all(&cache);
    let shared = scratch().join("cache");
    for file in files_in(&shared) {
        let name = file.file_name().unwrap().to_str().unwrap();
        if name.ends_with(".rlib")
            && ["libstd-", "libcore-", "libtest-"].iter().any(|it| name.starts_with(it))
        {
            let copy = cache.join(file.strip_prefix(&shared).unwrap());
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::hard_link(file, copy).unwrap();
        }
    }
    cache
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

#[test]
fn set_up_survives_a_full_disk_a_kill_and_a_rival() {
    let project = Project::new("survivor", "")
        .file("src/main.rs", &format!("fn main() {{ racy() }}{RACY_AND_CLEAN}"));
    let cache = partial_cache(&project);
    let workmem = |arguments| project.workmem(arguments).env("XDG_CACHE_HOME", &cache);

    // A limit on the size of files fails a write as a full disk does.
    let mut cramped = Command::new("sh");
    cramped.args(["-c", "trap '' XFSZ; ulimit -f 64; exec \"$0\" setup", crate::support::PROGRAM]);
    let output = cramped.env("XDG_CACHE_HOME", &cache).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(errors.contains("cannot make `") && errors.contains("File too large"), "{errors}");

    let mut killed = workmem("setup");
    killed.command.process_group(0);
    let mut killed = killed.spawn();
    let mut lines = BufReader::new(killed.stderr.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().contains("Preparing"));
    killed.kill().unwrap();
    killed.wait().unwrap();

    for rival in [workmem("run").spawn(), workmem("run").spawn()] {
        Output::of(rival).exits_with(66).says("error: data race");
    }
    assert!(
        !files_in(&cache).iter().any(|file| file.extension().is_some_and(|it| it == "partial"))
    );

    workmem("clean").run().exits_with(0).says("Removed");
    assert_eq!(files_in(&cache), [] as [PathBuf; 0]);
}
