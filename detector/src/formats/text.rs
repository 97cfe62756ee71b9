//! The report for a terminal, in the compiler's style.

use std::fmt;

use annotate_snippets::{AnnotationKind, Element, Group, Origin, Renderer, Snippet};

use crate::escape::Escaped;
use crate::report::{Finding, Report};
use crate::source::Excerpt;
use crate::wording::{self, Level, Mark, Passage, summary};

/// Writes the parts of a report as text. None of them ends with a line break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Text {
    /// Without colour, as `Display` does.
    Plain,
    /// With a terminal's colours.
    Coloured,
}

impl Text {
    /// A whole finding.
    pub fn finding(self, finding: &Finding) -> String {
        self.render(&wording::describe(finding))
    }

    /// The warning that a loop may never end, for a race that has been printed without it. It names
    /// the race in one line.
    pub fn endless_loop(self, finding: &Finding) -> Option<String> {
        let Finding::Race(race) = finding else { return None };
        let cause = Passage::note(format!("the cause is the {}", summary::brief(finding)));
        Some(self.render(&[wording::endless_loop(race)?, cause]))
    }

    /// What findings that were printed as they came do not tell: how often they repeated, and what
    /// was suppressed or left out. `None` if there is nothing to tell.
    pub fn remarks(self, report: &Report) -> Option<String> {
        let remarks = summary::repeats(report).chain(summary::omissions(report));
        let remarks: Vec<String> = remarks.map(|remark| self.render(&[remark])).collect();
        (!remarks.is_empty()).then(|| remarks.join("\n"))
    }

    /// What the findings leave out, as sentences of one line each.
    pub fn omissions(report: &Report) -> Vec<String> {
        summary::omissions(report).iter().map(|note| note.text.replace('\n', " ")).collect()
    }

    /// One line: how many findings there are, and how far an exploration got.
    pub fn verdict(report: &Report) -> String {
        summary::verdict(report)
    }

    /// One line that names a finding.
    pub fn brief(finding: &Finding) -> String {
        summary::brief(finding)
    }

    fn render(self, passages: &[Passage]) -> String {
        let mut groups: Vec<Group<'_>> = Vec::new();
        for Passage { level, text, marks } in passages {
            let style = match level {
                Level::Error => annotate_snippets::Level::ERROR,
                Level::Warning => annotate_snippets::Level::WARNING,
                Level::Note => annotate_snippets::Level::NOTE,
                Level::Help => annotate_snippets::Level::HELP,
            };
            let group = match (groups.pop_if(|_| marks.is_empty()), level) {
                (Some(group), _) => group.element(style.message(text)),
                (None, Level::Error | Level::Warning) => {
                    Group::with_title(style.primary_title(text))
                }
                (None, _) => Group::with_title(style.secondary_title(text)),
            };
            groups.push(group.elements(marks.iter().flat_map(show)));
        }
        let renderer = if self == Self::Coloured { Renderer::styled() } else { Renderer::plain() };
        // At the default width, a long label would push the start of its line out of sight.
        renderer.term_width(400).render(&groups)
    }
}

fn show(Mark { site, label }: &Mark) -> Vec<Element<'_>> {
    let (path, number) = (Escaped(site.file).to_string(), site.line as usize);
    match Excerpt::at(*site) {
        Some(Excerpt { line, call }) => {
            let annotation = AnnotationKind::Primary.span(call).label(label);
            vec![Snippet::source(line).path(path).line_start(number).annotation(annotation).into()]
        }
        None => {
            let origin = match (number, site.column as usize) {
                (0, _) => Origin::path(path),
                (_, 0) => Origin::path(path).line(number),
                (_, column) => Origin::path(path).line(number).char_column(column),
            };
            vec![origin.into(), annotate_snippets::Level::NOTE.no_name().message(label).into()]
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Text::Plain.finding(self))
    }
}

/// Every finding in full, and then the summary.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.findings.iter().try_for_each(|finding| writeln!(f, "{finding}\n"))?;
        for omission in summary::omissions(self) {
            writeln!(f, "{}", Text::Plain.render(&[omission]))?;
        }
        f.write_str(&summary::verdict(self))
    }
}
