// SPDX-License-Identifier: GPL-2.0

//! The stand-in's procedural macros: what `macro_rules!` cannot do.

use proc_macro::{Delimiter, Group, Ident, TokenStream, TokenTree};
use std::collections::BTreeSet;

fn code(text: &str) -> TokenStream {
    text.parse().expect("the text is made of Rust tokens")
}

fn call(callee: &str, delimiter: Delimiter, arguments: TokenStream) -> TokenStream {
    let arguments = TokenTree::from(Group::new(delimiter, arguments));
    [code(callee), arguments.into()].into_iter().collect()
}

/// Lets a structure's fields be marked `#[pin]`, which here means nothing.
#[proc_macro_attribute]
pub fn pin_data(_options: TokenStream, item: TokenStream) -> TokenStream {
    let derive = code("#[derive(::kernel::PinData)]");
    [derive, item].into_iter().collect()
}

/// Only a derive macro can declare an attribute for fields.
#[proc_macro_derive(PinData, attributes(pin))]
pub fn allow_pin(_item: TokenStream) -> TokenStream {
    TokenStream::new()
}

/// Hands the structure to `derive_zeroable!`.
#[proc_macro_derive(Zeroable)]
pub fn zeroable(item: TokenStream) -> TokenStream {
    call("::kernel::derive_zeroable!", Delimiter::Brace, item)
}

/// `format_args!`, with an `Adapter` around each variable that the format string names.
#[proc_macro]
pub fn format_adapted(mut arguments: TokenStream) -> TokenStream {
    let format = arguments.clone().into_iter().next();
    let format = format.expect("`fmt!` passes the format string first");
    let text = format.to_string().replace("{{", "");
    let fields = text.split('{').skip(1);
    let names: BTreeSet<&str> = fields
        .filter_map(|field| field.split([':', '}']).next())
        .filter(|name| name.starts_with(char::is_alphabetic))
        .collect();
    for name in names {
        // With the string's span, the name means what it means to the caller.
        let variable = TokenTree::from(Ident::new(name, format.span()));
        let borrowed = [code("&"), variable.into()].into_iter().collect();
        let callee = format!(", {name} = ::kernel::fmt::Adapter");
        arguments.extend(call(&callee, Delimiter::Parenthesis, borrowed));
    }
    call("::core::format_args!", Delimiter::Parenthesis, arguments)
}
