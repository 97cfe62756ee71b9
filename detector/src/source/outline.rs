//! Names the function around a line, for an access whose stack was not recorded.
//!
//! It goes by indentation and by Cargo's usual layout, which is enough for formatted code.

use super::files::read;
use crate::site::SourcePosition;

/// The path of the function that `position` is in: `my_crate::stats::Counter::add`.
pub(crate) fn function_at(position: SourcePosition) -> Option<String> {
    let source = read(position.file)?;
    let mut path = module_path(&position.file.replace('\\', "/"));
    path.extend(enclosing_items(&source, position.line as usize).into_iter().map(str::to_owned));
    Some(path.join("::"))
}

fn module_path(file: &str) -> Vec<String> {
    let parts: Vec<&str> = file.trim_end_matches(".rs").split('/').collect();
    let is_root = |part: &&str| ["src", "bin", "tests", "examples", "benches"].contains(part);
    let root = parts.iter().rposition(is_root);
    let package = root.filter(|at| parts[*at] == "src").and_then(|at| package_name(&parts[..at]));
    let modules = parts[root.map_or(0, |at| at + 1)..].iter().copied();
    let modules = modules.filter(|part| !["lib", "main", "mod"].contains(part));
    package.as_deref().into_iter().chain(modules).map(|name| name.replace('-', "_")).collect()
}

fn package_name(folder: &[&str]) -> Option<String> {
    let manifest = read(&[folder, &["Cargo.toml"]].concat().join("/"))?;
    let name = manifest.lines().find_map(|line| line.strip_prefix("name"))?;
    name.split('"').nth(1).map(str::to_owned)
}

/// The modules, types and functions around line `number`, outermost first.
fn enclosing_items(source: &str, number: usize) -> Vec<&str> {
    let lines: Vec<&str> = source.lines().take(number).collect();
    let (mut items, mut depth) = (Vec::new(), usize::MAX);
    for (back, line) in lines.into_iter().rev().enumerate() {
        let code = line.trim_start();
        // These continue a signature at the depth of its first line.
        let goes_on = ["where", "{", ")", ">", "//", "#"].iter().any(|s| code.starts_with(s));
        if line.len() - code.len() < depth && (back == 0 || !code.is_empty() && !goes_on) {
            depth = line.len() - code.len();
            items.extend(item_name(code));
        }
    }
    items.reverse();
    items
}

fn item_name(code: &str) -> Option<&str> {
    let header = code.split('{').next()?;
    let mut depth = 0_u32;
    // Words in angle brackets are left out.
    let words = header.split(|c: char| {
        depth = (depth + u32::from(c == '<')).saturating_sub(u32::from(c == '>'));
        depth > 0 || !c.is_alphanumeric() && c != '_'
    });
    let mut words = words.filter(|word| !word.is_empty()).take_while(|word| *word != "where");
    let is_qualifier = |word: &&str| {
        ["pub", "crate", "super", "const", "async", "unsafe", "extern", "C"].contains(word)
    };
    match words.find(|word| !is_qualifier(word))? {
        "fn" | "mod" | "trait" => words.next(),
        "impl" => words.last(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_starts_with_the_crate_and_the_files_module() {
        let here = function_at(SourcePosition::new(file!(), line!(), 1)).unwrap();
        assert!(here.starts_with("workmem_detector::source::outline::tests::the_path_"), "{here}");
        assert_eq!(module_path("tests/queue/main.rs"), ["queue"]);
    }

    const SOURCE: &str = "\
mod stats {
    fn other() {}

    impl<T: Into<u8>> Add for Counter<T> {
        pub(crate) fn add<F>(
            f: F,
        ) where
            F: Fn(),
        {
            if true {
                hit();
            }
        }
    }
}
fn short() { hit() }
";

    #[test]
    fn a_line_is_named_by_the_items_around_it() {
        assert_eq!(enclosing_items(SOURCE, 11), ["stats", "Counter", "add"]);
        assert_eq!(enclosing_items(SOURCE, 16), ["short"]);
    }

    proptest::proptest! {
        #[test]
        fn any_text_has_an_outline(text in "(fn|impl|mod|[ \n<>{}é]){0,30}", line in 0..9_usize) {
            proptest::prop_assert!(enclosing_items(&text, line).len() <= line);
        }
    }
}
