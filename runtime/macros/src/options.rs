//! An attribute's options, each of which stands for a method of `Config`.

use proc_macro2::TokenStream as Tokens;
use quote::{quote, quote_spanned};
use syn::meta::ParseNestedMeta;
use syn::parse::Parser;
use syn::{Error, Expr, ExprLit, Ident, Lit, Token};

/// What follows an option's name.
enum Shape {
    /// Nothing, or `= true` or `= false`.
    Switch,
    /// `= expression`.
    Value,
    /// `= Variant`, `= Type::Variant` or `= "variant"`, of this type.
    Choice(&'static str, &'static [&'static str]),
}

#[derive(PartialEq)]
enum Applies {
    Always,
    WhenExploring,
}

const OPTIONS: &[(&str, Shape, Applies)] = &[
    ("cache", Shape::Choice("Cache", &["Lazy", "Eager", "Random"]), Applies::Always),
    ("seed", Shape::Value, Applies::Always),
    ("keep_going", Shape::Switch, Applies::Always),
    ("drop_is_write", Shape::Switch, Applies::Always),
    ("earlier_stacks", Shape::Switch, Applies::Always),
    ("parallel", Shape::Switch, Applies::WhenExploring),
    ("os_threads", Shape::Switch, Applies::WhenExploring),
    ("long_timeout", Shape::Value, Applies::WhenExploring),
    ("preemptions", Shape::Value, Applies::WhenExploring),
    ("step_limit", Shape::Value, Applies::WhenExploring),
    ("schedules", Shape::Value, Applies::WhenExploring),
    (
        "strategy",
        Shape::Choice("Strategy", &["Random", "Pct", "Exhaustive"]),
        Applies::WhenExploring,
    ),
];

/// The options that are passed beside the `Config`, in this order.
const THREADING: [&str; 2] = ["parallel", "os_threads"];

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) explore: bool,
    calls: Vec<(Ident, Tokens)>,
    needs_explore: Option<Ident>,
}

impl Options {
    pub(crate) fn parse(tokens: Tokens) -> syn::Result<Self> {
        let mut options = Self::default();
        syn::meta::parser(|meta| options.add(&meta)).parse2(tokens)?;
        match &options.needs_explore {
            Some(name) if !options.explore => {
                Err(Error::new(name.span(), format!("`{name}` needs the `explore` option too")))
            }
            _ => Ok(options),
        }
    }

    /// An expression that builds the `Config`.
    pub(crate) fn config(&self) -> Tokens {
        let methods = self.calls.iter().filter(|(name, _)| THREADING.iter().all(|it| name != it));
        let calls = methods.map(|(method, argument)| quote!(.#method(#argument)));
        quote!(::workmem::Config::new() #(#calls)*)
    }

    /// The arguments that say whether to explore on every core, and on OS threads.
    pub(crate) fn threading(&self) -> [Tokens; 2] {
        THREADING.map(|option| {
            let given = self.calls.iter().find(|(name, _)| name == option);
            given.map_or(quote!(false), |(_, argument)| argument.clone())
        })
    }

    fn add(&mut self, meta: &ParseNestedMeta<'_>) -> syn::Result<()> {
        let name = meta.path.require_ident()?.clone();
        if name == "explore" {
            self.explore = true;
            return Ok(());
        }
        let Some((_, shape, applies)) = OPTIONS.iter().find(|option| name == option.0) else {
            let known: Vec<_> = OPTIONS.iter().map(|option| option.0).collect();
            let known = known.join(", ");
            return Err(meta.error(format!("unknown option `{name}`; use explore, {known}")));
        };
        if self.calls.iter().any(|(earlier, _)| *earlier == name) {
            return Err(meta.error(format!("`{name}` is given twice")));
        }
        if *applies == Applies::WhenExploring {
            self.needs_explore = Some(name.clone());
        }
        let argument = match shape {
            Shape::Switch if !meta.input.peek(Token![=]) => quote!(true),
            Shape::Switch | Shape::Value => {
                let value: Expr = meta.value()?.parse()?;
                quote!(#value)
            }
            Shape::Choice(of, variants) => variant(&name, &meta.value()?.parse()?, of, variants)?,
        };
        self.calls.push((name, argument));
        Ok(())
    }
}

fn variant(option: &Ident, value: &Expr, of: &str, variants: &[&str]) -> syn::Result<Tokens> {
    let written = match value {
        // The user's own path is kept, so that their import of the type counts as used.
        Expr::Path(path) if path.path.segments.len() > 1 => return Ok(quote!(#path)),
        Expr::Path(path) => path.path.get_ident().map(Ident::to_string),
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text.value()),
        _ => None,
    };
    let found = written.and_then(|text| variants.iter().find(|v| v.eq_ignore_ascii_case(&text)));
    let Some(found) = found else {
        let message = format!("`{option}` must be one of {}", variants.join(", "));
        return Err(Error::new_spanned(value, message));
    };
    let span = option.span();
    let (of, found) = (Ident::new(of, span), Ident::new(found, span));
    Ok(quote_spanned!(span=> ::workmem::#of::#found))
}
