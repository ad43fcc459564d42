// SPDX-License-Identifier: GPL-2.0

//! `name=` and `after=`: a rule sleeps until a rule of that name has fired, on any device of its
//! host. The two share only a counter, so no command takes the lock of another device.

use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::name::RuleName;
use super::parse::{self, Problem, RuleError, Statement};
use super::rule::{Rule, MAX_RULES};
use super::tables::OWNERS;
use crate::model::platform::{Lock, LockClass, NoMemory, Platform, Shared, Vector};

/// What the rules that have one name share with those that wait for it.
struct Trigger {
    name: RuleName,
    /// The rules that have the name, and those of them that have fired.
    named: AtomicU32,
    fired: AtomicU32,
    waiting: AtomicU32,
}

/// The names of the rules on one host, in ascending order.
pub struct RuleNames<P: Platform>(P::Lock<P::Vec<P::Shared<Trigger>>>);

impl<P: Platform> RuleNames<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Lock::new(Vector::new(), LockClass::RuleNames).map(Self)
    }

    /// The trigger of `name`, with one more in the count that `role` picks.
    fn join(
        &self,
        name: RuleName,
        role: fn(&Trigger) -> &AtomicU32,
    ) -> Result<P::Shared<Trigger>, NoMemory> {
        let mut triggers = self.0.lock();
        if triggers.len() == triggers.capacity() {
            Self::drop_unused(&mut triggers)?;
        }
        let found = triggers.binary_search_by_key(&name, |it| it.name);
        if let Err(index) = found {
            triggers.push(Shared::new(Trigger {
                name,
                named: AtomicU32::new(0),
                fired: AtomicU32::new(0),
                waiting: AtomicU32::new(0),
            })?)?;
            triggers[index..].rotate_right(1);
        }
        let (Ok(index) | Err(index)) = found;
        role(&triggers[index]).fetch_add(1, Relaxed);
        Ok(triggers[index].clone())
    }

    /// Also makes room for as many again as stay, so that it is seldom needed.
    fn drop_unused(triggers: &mut P::Vec<P::Shared<Trigger>>) -> Result<(), NoMemory> {
        let mut kept = 0;
        for index in 0..triggers.len() {
            let trigger = &triggers[index];
            if trigger.named.load(Relaxed) + trigger.waiting.load(Relaxed) > 0 {
                triggers.swap(kept, index);
                kept += 1;
            }
        }
        triggers.truncate(kept);
        triggers.reserve(kept)
    }

    fn rules_named(&self, name: RuleName) -> usize {
        let triggers = self.0.lock();
        let found = triggers.binary_search_by_key(&name, |it| it.name);
        found.map_or(0, |index| triggers[index].named.load(Relaxed) as usize)
    }

    /// Refuses a rule of `text` that nothing could wake. `own` counts the rules of a name that a
    /// `clear` in `text` removes.
    pub(super) fn check<'a>(
        &self,
        text: &'a [u8],
        own: impl Fn(RuleName) -> usize,
    ) -> Result<(), RuleError<'a>> {
        let mut chained: P::Vec<(Option<RuleName>, Option<RuleName>, RuleError<'a>)> =
            Vector::new();
        let mut clears = false;
        for line in parse::lines(text, None).flatten() {
            match line.statement {
                Statement::Add(Rule { name, after, .. }) if name.or(after).is_some() => {
                    // The search below takes the square of their number.
                    if chained.len() == OWNERS.len() * MAX_RULES {
                        return Err(line.error(Problem::TooManyRules));
                    }
                    let pushed = chained.push((name, after, line.error(Problem::NoWaker)));
                    pushed.map_err(|NoMemory| line.error(Problem::NoMemory))?;
                }
                Statement::Add(_) => {}
                Statement::Clear => {
                    clears = true;
                    chained.truncate(0);
                }
            }
        }
        for (_, after, _) in chained.iter_mut() {
            after.take_if(|&mut name| self.rules_named(name) > usize::from(clears) * own(name));
        }
        // Each rule that can wake passes that on once. What is left waits for nothing, or in a ring.
        while let Some(name) =
            (chained.iter_mut()).find_map(|(name, after, _)| name.take_if(|_| after.is_none()))
        {
            for (_, after, _) in chained.iter_mut() {
                after.take_if(|awaited| *awaited == name);
            }
        }
        let sleeper = chained.iter().find(|(_, after, _)| after.is_some());
        sleeper.map_or(Ok(()), |&(.., error)| Err(error))
    }
}

/// One rule's hold on the triggers of its `name` and its `after`.
pub(super) struct Chain<P: Platform> {
    name: Option<P::Shared<Trigger>>,
    after: Option<P::Shared<Trigger>>,
    has_fired: AtomicBool,
}

impl<P: Platform> Chain<P> {
    pub(super) fn new(rule: &Rule, names: &RuleNames<P>) -> Result<Self, NoMemory> {
        let mut chain = Self {
            name: None,
            after: None,
            has_fired: AtomicBool::new(false),
        };
        if let Some(name) = rule.name {
            chain.name = Some(names.join(name, |it| &it.named)?);
        }
        if let Some(name) = rule.after {
            chain.after = Some(names.join(name, |it| &it.waiting)?);
        }
        Ok(chain)
    }

    pub(super) fn is_awake(&self) -> bool {
        (self.after.as_ref()).is_none_or(|trigger| trigger.fired.load(Relaxed) > 0)
    }

    /// Wakes the rules that wait for this one.
    pub(super) fn announce_firing(&self) {
        if let (Some(trigger), false) = (&self.name, self.has_fired.load(Relaxed)) {
            self.has_fired.store(true, Relaxed);
            trigger.fired.fetch_add(1, Relaxed);
        }
    }
}

impl<P: Platform> Drop for Chain<P> {
    fn drop(&mut self) {
        if let Some(trigger) = &self.name {
            (trigger.fired).fetch_sub(self.has_fired.load(Relaxed).into(), Relaxed);
            trigger.named.fetch_sub(1, Relaxed);
        }
        if let Some(trigger) = &self.after {
            trigger.waiting.fetch_sub(1, Relaxed);
        }
    }
}
