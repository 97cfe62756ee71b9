//! Imports run one way, as docs/architecture.md draws them.

use std::fs;
use std::path::Path;

/// A module may use only those before it.
const BOTTOM_UP: &str = "host identity settings unwind memory run context trace reporting scheduler \
    edges known_races hint thread variables cell task sync par sather java harness instrumented";

fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path.with_extension("rs")).unwrap(),
    }
}

#[test]
fn no_module_uses_one_above_it() {
    let modules: Vec<&str> = BOTTOM_UP.split_whitespace().collect();
    for (height, module) in modules.iter().enumerate() {
        let text = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module));
        for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
            for path in line.replace("$crate", "").split("crate::").skip(1) {
                let list = path.strip_prefix('{').map(|list| list.split(',').collect());
                for used in list.unwrap_or(vec![path]) {
                    let name = used.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next();
                    // Exported macros can only be named through the root.
                    let is_macro = used.starts_with("__");
                    let is_below = is_macro || modules[..=height].contains(&name.unwrap());
                    assert!(is_below, "`{module}` reaches up, or through the root: {line}");
                }
            }
        }
    }
}
