//! The attributes of `workmem`. Use them through that crate, which documents them.

use proc_macro::TokenStream;
use proc_macro2::TokenStream as Tokens;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, ItemFn, ReturnType};

use options::Options;

mod options;

#[expect(missing_docs, reason = "documented where `workmem` re-exports it")]
#[proc_macro_attribute]
pub fn test(options: TokenStream, function: TokenStream) -> TokenStream {
    expand(Entry::Test, options.into(), function.into()).into()
}

#[expect(missing_docs, reason = "documented where `workmem` re-exports it")]
#[proc_macro_attribute]
pub fn main(options: TokenStream, function: TokenStream) -> TokenStream {
    expand(Entry::Main, options.into(), function.into()).into()
}

#[derive(Clone, Copy, PartialEq)]
enum Entry {
    Test,
    Main,
}

fn expand(entry: Entry, options: Tokens, function: Tokens) -> Tokens {
    let parsed = Options::parse(options).and_then(|options| {
        let function = syn::parse2(function.clone())?;
        check_signature(&function)?;
        Ok(wrap(entry, &options, function))
    });
    parsed.unwrap_or_else(|error| {
        // Keeping the function avoids a second error about its absence.
        let error = error.into_compile_error();
        quote!(#error #function)
    })
}

fn check_signature(function: &ItemFn) -> syn::Result<()> {
    let signature = &function.sig;
    if let Some(keyword) = signature.asyncness {
        let advice = "workmem has no executor: start one inside a plain `fn`, \
                      and pass its tasks through `workmem::task::wrap_future`";
        return Err(Error::new(keyword.span(), advice));
    }
    if !signature.inputs.is_empty() {
        return Err(Error::new(signature.inputs.span(), "this function cannot take arguments"));
    }
    Ok(())
}

fn wrap(entry: Entry, options: &Options, function: ItemFn) -> Tokens {
    let ItemFn { attrs, vis, mut sig, block, .. } = function;
    let mut arguments = options.config();
    let (marker, run) = match (entry, options.explore) {
        (Entry::Test, false) => (quote!(#[::core::prelude::v1::test]), quote!(check_test)),
        (Entry::Test, true) => (quote!(#[::core::prelude::v1::test]), quote!(explore_test)),
        (Entry::Main, false) => (quote!(), quote!(check_main)),
        (Entry::Main, true) => (quote!(), quote!(explore_main)),
    };
    let output = match &sig.output {
        ReturnType::Default => quote!(-> ()),
        stated => quote!(#stated),
    };
    if options.explore {
        // Each schedule has a result of its own, and an error in any of them is a finding.
        sig.output = ReturnType::Default;
        let threading = options.threading();
        arguments.extend(quote!(#(, #threading)*));
    }
    // The span makes a failure point at the user's function.
    let call = quote_spanned!(sig.ident.span()=> ::workmem::__private::#run(#arguments, || #output #block));
    quote!(#marker #(#attrs)* #vis #sig { #call })
}
