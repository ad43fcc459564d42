// SPDX-License-Identifier: GPL-2.0

//! The XML report that CI systems read.

use std::time::Duration;

pub enum Verdict {
    Passed,
    Failed {
        message: String,
        details: String,
    },
    Skipped {
        message: String,
    },
    /// The search itself could not go on.
    Error {
        message: String,
    },
}

pub struct Case {
    pub name: String,
    pub time: Duration,
    pub verdict: Verdict,
}

impl Case {
    /// For a search that ended early.
    pub fn of_error(message: String) -> Self {
        Self {
            name: "search".into(),
            time: Duration::ZERO,
            verdict: Verdict::Error { message },
        }
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\n' | '\t' => escaped.push(character),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(character),
        }
    }
    escaped
}

pub fn report(suite: &str, cases: &[Case]) -> String {
    let suite = escape(suite);
    let (mut body, mut failures, mut errors) = (String::new(), 0, 0);
    for case in cases {
        let (name, time) = (escape(&case.name), case.time.as_secs_f64());
        body += &format!(r#"    <testcase classname="{suite}" name="{name}" time="{time:.3}">"#);
        match &case.verdict {
            Verdict::Passed => {}
            Verdict::Failed { message, details } => {
                failures += 1;
                let (message, details) = (escape(message), escape(details));
                body += &format!(r#"<failure message="{message}">{details}</failure>"#);
            }
            Verdict::Skipped { message } => {
                body += &format!(r#"<skipped message="{}"/>"#, escape(message));
            }
            Verdict::Error { message } => {
                errors += 1;
                body += &format!(r#"<error message="{}"/>"#, escape(message));
            }
        }
        body += "</testcase>\n";
    }
    let time: Duration = cases.iter().map(|case| case.time).sum();
    let totals = format!(
        r#"name="{suite}" tests="{}" failures="{failures}" errors="{errors}" time="{:.3}""#,
        cases.len(),
        time.as_secs_f64()
    );
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  \
         <testsuite {totals}>\n{body}  </testsuite>\n</testsuites>\n"
    )
}
