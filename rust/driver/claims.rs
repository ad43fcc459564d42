// SPDX-License-Identifier: GPL-2.0

//! Who holds which address, so that a second holder can be told the name of the first.

use kernel::{
    prelude::*,
    str::CString,
    sync::{new_mutex, Arc, Mutex},
};

#[pin_data]
pub(super) struct Claims<K> {
    #[pin]
    held: Mutex<KVVec<(K, Arc<CString>)>>,
}

/// A key that is held until this is dropped.
pub(super) struct Claim<K: Unpin> {
    claims: Arc<Claims<K>>,
    holder: Arc<CString>,
}

impl<K: PartialEq + Unpin> Claims<K> {
    pub(super) fn new() -> Result<Arc<Self>> {
        Arc::pin_init(
            pin_init!(Self { held <- new_mutex!(KVVec::new()) }),
            GFP_KERNEL,
        )
    }

    /// If another name holds the key, `on_clash` gets that name, and can refuse. The same name is
    /// no clash: an open file can keep a claim beyond `rmdir`.
    pub(super) fn claim(
        self: &Arc<Self>,
        key: K,
        name: &str,
        on_clash: impl FnOnce(&str) -> Result,
    ) -> Result<Claim<K>> {
        let holder = Arc::new(CString::try_from_fmt(format_args!("{name}"))?, GFP_KERNEL)?;
        let mut held = self.held.lock();
        let mut rivals = held.iter().filter(|(other, _)| *other == key);
        if let Some((_, rival)) = rivals.find(|(_, rival)| rival.to_bytes() != name.as_bytes()) {
            on_clash(rival.to_str()?)?;
        }
        held.push((key, holder.clone()), GFP_KERNEL)?;
        Ok(Claim {
            claims: self.clone(),
            holder,
        })
    }
}

impl<K: Unpin> Drop for Claim<K> {
    fn drop(&mut self) {
        let mut held = self.claims.held.lock();
        held.retain(|(_, holder)| !Arc::ptr_eq(holder, &self.holder));
    }
}
