//! What a value of `RUST_LOG` means for events that are in no span.
//!
//! The rules are those of `tracing_subscriber::EnvFilter`, against which they are tested. That
//! type itself would add a regular-expression engine to every user's build, for matching spans.

use tracing::Level;
use tracing::level_filters::LevelFilter;

/// `target[{field}]=level`, of which any part may be left out.
struct Directive {
    target: Option<String>,
    field: Option<String>,
    level: LevelFilter,
}

impl Directive {
    /// `None` if it is malformed, or asks about a span or a field's value, which only spans match.
    fn parse(text: &str) -> Option<Self> {
        let (target, rest) = text.split_at(text.find(['[', '=']).unwrap_or(text.len()));
        if rest.is_empty()
            && let Ok(level) = target.parse()
        {
            return Some(Self { target: None, field: None, level });
        }
        let (field, rest) = match rest.strip_prefix("[{") {
            Some(rest) => rest.split_once("}]").map(|(field, rest)| (Some(field), rest))?,
            None => (None, rest),
        };
        let level = match rest {
            "" | "=" => LevelFilter::TRACE,
            _ => rest.strip_prefix('=')?.parse().ok()?,
        };
        let target = (!target.is_empty()).then(|| target.to_owned());
        let is_valid = field.map_or(target.is_some(), |it| !it.is_empty() && !it.contains('='));
        is_valid.then(|| Self { target, field: field.map(str::to_owned), level })
    }
}

/// The directives that concern one target, the most specific last.
pub(super) struct Directives(Vec<Directive>);

impl Directives {
    pub(super) fn parse(target: &str, text: &str) -> Self {
        let texts = text.split(',').map(str::trim).filter(|text| !text.is_empty());
        let mut all: Vec<_> = texts.filter_map(Directive::parse).collect();
        all.retain(|it| it.target.as_ref().is_none_or(|prefix| target.starts_with(prefix)));
        // The sort is stable, so of two that are as specific, the later counts.
        all.sort_by_key(|it| (it.target.as_ref().map(String::len), it.field.clone()));
        Self(all)
    }

    /// Whether they enable an event at `level`, given which fields it has.
    pub(super) fn enable(&self, level: Level, has_field: impl Fn(&str) -> bool) -> bool {
        let deciding = self.0.iter().rfind(|it| it.field.as_deref().is_none_or(&has_field));
        deciding.is_some_and(|it| level <= it.level)
    }

    /// False if they enable no event at `level`, whatever its fields.
    pub(super) fn may_enable(&self, level: Level) -> bool {
        let last_for_all = self.0.iter().rposition(|it| it.field.is_none()).unwrap_or(0);
        self.0[last_for_all..].iter().any(|it| level <= it.level)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use parking_lot::Mutex;
    use tracing_subscriber::layer::{Context, SubscriberExt};
    use tracing_subscriber::{EnvFilter, Layer, Registry};

    use super::*;

    /// Lists the first field of each event.
    struct Seen(Arc<Mutex<Vec<&'static str>>>);

    impl<S: tracing::Subscriber> Layer<S> for Seen {
        fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
            self.0.lock().extend(event.fields().next().map(|field| field.name()));
        }
    }

    fn enabled_by_env_filter(text: &str) -> Vec<&'static str> {
        let valid = text.split(',').filter(|it| EnvFilter::builder().parse(it).is_ok());
        let filter = EnvFilter::builder().parse(Vec::from_iter(valid).join(",")).unwrap();
        let seen = Arc::default();
        let subscriber = Registry::default().with(Seen(Arc::clone(&seen))).with(filter);
        tracing::subscriber::with_default(subscriber, || {
            tracing::debug!(target: "probe", reason = "fork", thread = "main");
            tracing::trace!(target: "probe", index = 1, thread = "main");
        });
        seen.lock().clone()
    }

    #[test]
    fn every_pair_of_directives_means_what_it_does_to_env_filter() {
        let texts = "debug trace off 4 probe probe= probe=DEBUG probe=5 probe=off pro=trace \
            probe::inner other=trace probe=loud =debug probe[{reason}]=debug probe[{index}] \
            probe[{thread}]=off [{index}]=trace [{reason}]=off probe[{reason=fork}]=debug \
            probe[span]=trace probe[span{reason}] probe[]=debug probe[{}]=debug probe[{reason";
        for first in texts.split(' ') {
            for text in texts.split(' ').map(|second| format!("{first},{second}")) {
                let directives = Directives::parse("probe", &text);
                let mut enabled = vec![(Level::DEBUG, "reason"), (Level::TRACE, "index")];
                enabled.retain(|&(level, own)| {
                    directives.enable(level, |field| field == own || field == "thread")
                });
                assert!(enabled.iter().all(|event| directives.may_enable(event.0)), "{text}");
                let enabled = Vec::from_iter(enabled.iter().map(|event| event.1));
                assert_eq!(enabled, enabled_by_env_filter(&text), "{text}");
            }
        }
    }

    #[test]
    fn spaces_around_a_directive_are_ignored() {
        assert!(Directives::parse("probe", "info, probe=trace ,").may_enable(Level::TRACE));
        assert!(!Directives::parse("probe", "trace, probe=info").may_enable(Level::DEBUG));
    }
}
