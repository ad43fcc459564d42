// SPDX-License-Identifier: GPL-2.0

//! "Did you mean".

/// Jaro's similarity, from 0 to 1, below which a word is no slip of another.
const CLOSE_ENOUGH: f64 = 0.75;

/// The end of a message that names the candidate closest to `word`, or nothing.
pub fn hint<S: AsRef<str>>(word: &[u8], candidates: impl IntoIterator<Item = S>) -> String {
    let word = String::from_utf8_lossy(word).to_lowercase();
    candidates
        .into_iter()
        .map(|candidate| (strsim::jaro(&word, candidate.as_ref()), candidate))
        .filter(|&(similarity, _)| similarity >= CLOSE_ENOUGH)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or_else(String::new, |(_, best)| {
            format!("\n  did you mean \"{}\"?", best.as_ref())
        })
}
