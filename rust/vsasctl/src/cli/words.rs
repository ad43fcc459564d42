// SPDX-License-Identifier: GPL-2.0

//! Words that the shell has split, though they belong together.

use std::ffi::OsString;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use vsas_model::fault::parse::Problem;
use vsas_model::fault::rule::RuleVerb;
use vsas_model::text::Keyword;

use crate::attributes::Attribute;

/// Whether `word` is a `key=value` of a rule that begins with `verb`. Both can have `seed`.
fn goes_on(verb: &str, word: &str) -> bool {
    let Some((key, _)) = word.split_once('=').filter(|_| !word.starts_with('-')) else {
        return false;
    };
    let keys = RuleVerb::from_word(verb).map(|it| Problem::UnknownKey(it).expected_words());
    let is_of_verb = keys.is_some_and(|keys| keys.iter().any(|it| it.eq_ignore_ascii_case(key)));
    is_of_verb || Attribute::find(key).is_none()
}

fn join_around_equals(words: Vec<OsString>) -> Vec<OsString> {
    let mut joined: Vec<OsString> = Vec::new();
    let mut words = words.into_iter();
    while let Some(word) = words.next() {
        match joined.last_mut() {
            Some(key) if word == "=" => key.extend([word, words.next().unwrap_or_default()]),
            _ => joined.push(word),
        }
    }
    joined
}

fn join_rules(words: Vec<OsString>) -> Vec<OsString> {
    let mut joined: Vec<OsString> = Vec::new();
    let mut words = words.into_iter().peekable();
    while let Some(mut word) = words.next() {
        let text = word.to_string_lossy().into_owned();
        let follows_flag = joined.last().is_some_and(|it| it == "--fault");
        let rule = text
            .strip_prefix("--fault=")
            .or(follows_flag.then_some(&text));
        // A rule that has spaces was quoted, and is whole.
        if let Some(verb) = rule.filter(|it| !it.contains(char::is_whitespace)) {
            while let Some(more) = words.next_if(|it| goes_on(verb, &it.to_string_lossy())) {
                word.extend([" ".into(), more]);
            }
        }
        joined.push(word);
    }
    joined
}

/// Mends `key = value`, and a rule after `--fault` that has no quotes. What follows `--` is a
/// command, and stays as it is.
pub fn rejoin(mut words: Vec<OsString>) -> Vec<OsString> {
    let end = words.iter().position(|it| it == "--");
    let command = words.split_off(end.unwrap_or(words.len()));
    [join_rules(join_around_equals(words)), command].concat()
}

/// For an attribute that was written as a flag, the words that were meant.
pub fn attribute_meant(error: &clap::Error, words: &[OsString]) -> Option<(String, String)> {
    let (ErrorKind::UnknownArgument, ContextValue::String(flag)) =
        (error.kind(), error.get(ContextKind::InvalidArg)?)
    else {
        return None;
    };
    let key = flag.strip_prefix("--")?.replace('-', "_");
    Attribute::find(&key)?;
    let mut rest = words.iter().map(|it| it.to_string_lossy());
    let value = match rest.find_map(|it| it.strip_prefix(flag.as_str()).map(str::to_owned))? {
        joined if joined.starts_with('=') => joined,
        _ => format!("={}", rest.next().unwrap_or("VALUE".into())),
    };
    Some((flag.clone(), key + &value))
}
