//! `WORKMEM_REPORT`.

use std::path::Path;
use std::{env, fs};

use serde_json::{Value, json};
use workmem::{Cache, Config, Shared, check};

use crate::child::{Child, child};
use crate::support::{assert_says, in_turn, named_in_turn, race_on};

pub const FORMATS: [&str; 3] = ["jsonl", "sarif", "html"];

/// Checks that the file is whole, and gives a text for each of its findings.
#[track_caller]
pub fn findings_in(path: &Path) -> Vec<String> {
    let file = fs::read_to_string(path).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    match path.extension().unwrap().to_str().unwrap() {
        "jsonl" => file.lines().map(|line| text(&parse(line)["text"])).collect(),
        "sarif" => {
            let results = &parse(&file)["runs"][0]["results"];
            results
                .as_array()
                .unwrap()
                .iter()
                .map(|result| text(&result["message"]["text"]))
                .collect()
        }
        _ => {
            let body = file.split_once("<main>\n").unwrap().1;
            let articles = body.strip_suffix("</main></body></html>\n").unwrap().lines();
            let inner =
                articles.map(|line| line.strip_prefix("<article>")?.strip_suffix("</article>"));
            inner.map(|html| html.unwrap().replace("<code>", "`").replace("</code>", "`")).collect()
        }
    }
}

#[track_caller]
pub fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap()
}

/// Calls `test` with a fresh path of each format.
fn each_format(test: impl Fn(&Path)) {
    let folder = tempfile::tempdir().unwrap();
    FORMATS.iter().for_each(|format| test(&folder.path().join(format!("races.{format}"))));
}

pub fn written_by(program: Child, format: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(format!("races.{format}"));
    program.env("WORKMEM_REPORT", &path).succeeds();
    fs::read_to_string(path).unwrap()
}

#[test]
fn a_clean_run_leaves_a_valid_empty_file() {
    let program = child(|| _ = check(|| ()));
    each_format(|path| {
        program().env("WORKMEM_REPORT", path).succeeds();
        assert_eq!(findings_in(path), [""; 0]);
    });
}

#[test]
fn many_tests_in_many_processes_lose_nothing() {
    let program = child(|| {
        let process = env::var("PROCESS").unwrap();
        let test = |number| {
            let data = Shared::named(format!("p{process}t{number}").leak(), 0);
            // The repeat makes each run go back to its finding, among the others' additions.
            let read_twice = || (0..2).for_each(|_| _ = data.get());
            _ = check(|| in_turn(|| data.set(1), read_twice));
        };
        std::thread::scope(|scope| (0..6).for_each(|number| _ = scope.spawn(move || test(number))));
    });
    each_format(|path| {
        std::thread::scope(|scope| {
            for process in 0..6 {
                let program =
                    program().env("WORKMEM_REPORT", path).env("PROCESS", process.to_string());
                scope.spawn(|| program.succeeds());
            }
        });
        let findings = findings_in(path);
        assert_eq!(findings.len(), 36);
        for name in (0..36).map(|n| format!("data race on `p{}t{}`", n / 6, n % 6)) {
            let finding = findings.iter().find(|finding| finding.contains(&name)).expect(&name);
            assert_says(finding, &["seen 2 times"]);
        }
    });
}

#[test]
fn a_crash_loses_no_finding() {
    let program = child(|| {
        _ = Config::new().cache(Cache::Lazy).check(|| {
            let done = Shared::named("done", false);
            in_turn(|| done.set(true), || while !done.get() {});
            std::process::abort();
        });
    });
    each_format(|path| {
        let mut program = program().env("WORKMEM_REPORT", path);
        // Wherever a core dump goes, it is cleaned up.
        program.0.current_dir(path.parent().unwrap());
        assert_ne!(program.run().code, Some(0));
        let [finding] = &findings_in(path)[..] else { panic!("not one finding") };
        assert_says(finding, &["data race on `done`", "may never end"]);
    });
}

#[test]
fn a_file_that_was_cut_short_is_mended() {
    let program = child(|| _ = check(|| ["a", "b"].into_iter().for_each(race_on)));
    each_format(|path| {
        program().env("WORKMEM_REPORT", path).succeeds();
        let whole = fs::read(path).unwrap();
        fs::write(path, &whole[..whole.len() - 100]).unwrap();
        program().env("WORKMEM_REPORT", path).succeeds();
        assert_eq!(findings_in(path).len(), 3);
    });
}

#[test]
fn a_path_that_cannot_be_written_gives_one_warning_and_the_text() {
    let program = child(|| ["a", "b"].into_iter().for_each(|name| _ = check(|| race_on(name))));
    let warns = |path: &Path, why: &str| {
        let text = program().env("WORKMEM_REPORT", path).succeeds();
        assert_eq!(text.matches("warning: workmem: cannot write WORKMEM_REPORT").count(), 1);
        assert_says(&text, &[why, "data race on `a`", "data race on `b`"]);
    };
    each_format(|path| {
        warns(&path.join("missing/races.html"), "os error");
        fs::write(path, "my notes\n").unwrap();
        warns(path, "something other than a report");
        assert_eq!(fs::read_to_string(path).unwrap(), "my notes\n");
        fs::remove_file(path).unwrap();
        fs::create_dir(path).unwrap();
        warns(path, "not a regular file");
    });
}

#[test]
fn an_unknown_extension_is_refused() {
    let outcome = child(|| _ = check(|| ()))().env("WORKMEM_REPORT", "races.txt").run();
    assert_eq!(outcome.code, Some(101));
    assert_says(&outcome.stderr, &["races.txt", "must end in .jsonl, .sarif or .html"]);
}

#[test]
fn names_stay_text_in_every_format() {
    const NAME: &str = "<script>\"'&\nerror: forged\x1b[2J\u{9b}\u{202e}\u{2028}{0}[a](b)`</svg>";
    let program = child(|| {
        let data = Shared::named(NAME, 0);
        _ = check(|| named_in_turn([NAME, "</text><b>"], || (), || data.set(1), || data.get()));
    });
    let shown = r#"<script>"'&\nerror: forged\u{1b}[2J\u{9b}\u{202e}\u{2028}{0}[a](b)`</svg>"#;
    let text = program().succeeds();
    assert_says(&text, &[&format!("data race on `{shown}`")]);

    let [jsonl, sarif, html] = FORMATS.map(|format| written_by(program(), format));
    for output in [&text, &jsonl, &sarif, &html] {
        assert!(!output.contains(['\x1b', '\u{9b}', '\u{202e}', '\u{2028}']), "{output}");
        assert!(!output.contains("\nerror: forged"), "{output}");
    }
    let finding = parse(&jsonl);
    assert_eq!([&finding["variable"], &finding["first"]["thread"]], [&json!(NAME); 2]);
    let sarif = parse(&sarif);
    assert_says(
        sarif["runs"][0]["results"][0]["message"]["text"].as_str().unwrap(),
        &["{{0}}[a] (b)"],
    );
    assert_says(&html, &["&lt;script&gt;&quot;&#39;&amp;", "&lt;/text&gt;&lt;b&gt;"]);
    assert!(!html.contains("<script") && html.matches("</svg>").count() == 1, "{html}");
}

#[rustfmt::skip]
fn race_after_a_tab(is_write_first: bool) {
	let data = Shared::named("data", 0);
	let write = || data.set(1);
	let read = || _ = data.get();
	if is_write_first { in_turn(write, read) } else { in_turn(read, write) }
}

#[test]
fn sarif_has_what_code_scanning_needs() {
    let program = child(|| {
        [true, false].into_iter().for_each(|order| _ = check(|| race_after_a_tab(order)));
        _ = check(|| race_on("data"));
    });
    let run = &parse(&written_by(program(), "sarif"))["runs"][0];
    for rule in run["tool"]["driver"]["rules"].as_array().unwrap() {
        assert!(rule["fullDescription"]["text"].is_string() && rule["help"]["text"].is_string());
    }
    let region = &run["results"][0]["locations"][0]["physicalLocation"]["region"];
    let number = |field: &str| region[field].as_u64().unwrap() as usize - 1;
    let line = include_str!("files.rs").lines().nth(number("startLine")).unwrap();
    assert_eq!(&line[number("startColumn")..number("endColumn")], "get()");
    assert_eq!(region["endLine"], region["startLine"]);

    let [one_order, other_order, other_race] = [0, 1, 2].map(|at| {
        run["results"][at]["partialFingerprints"]["primaryLocationLineHash"].as_str().unwrap()
    });
    assert!(one_order == other_order && one_order != other_race);
}
