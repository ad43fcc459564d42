// SPDX-License-Identifier: GPL-2.0

//! The current, saved and default values of all that MODE SELECT can change in a unit.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A mode parameter. Each comment gives its name in the standard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// D_SENSE.
    DescriptorSense,
    /// SWP.
    SoftwareWriteProtect,
    /// ATO.
    ApplicationTagOwner,
    /// DPICZ: commands with a protect field of zero check nothing.
    DisableChecksIfProtectIsZero,
    /// RWWP.
    RejectWriteWithoutProtection,
    /// TAS: a command that another nexus aborts ends with a status.
    TaskAbortedStatus,
    /// GLTSD.
    DisableImplicitLogSaving,
    /// AWRE.
    ReallocateOnWrite,
    /// ARRE.
    ReallocateOnRead,
    /// PER.
    PostRecoveredErrors,
    /// READ RETRY COUNT.
    ReadRetryCount,
    /// WRITE RETRY COUNT.
    WriteRetryCount,
    /// RECOVERY TIME LIMIT.
    RecoveryTimeLimit,
    /// READY LED MEANING.
    ReadyLedMeaning,
    /// WCE.
    WriteCacheEnable,
    /// RCD.
    ReadCacheDisable,
    /// DRA.
    DisableReadAhead,
    /// PERF.
    AvoidExceptionDelays,
    /// EWASC.
    EnableWarning,
    /// DEXCPT.
    DisableExceptions,
    /// TEST.
    TestException,
    /// LOGERR.
    LogExceptions,
    /// MRIE.
    ExceptionMethod,
    /// REPORT COUNT.
    ExceptionReportCount,
    /// EN_BMS.
    EnableBackgroundScan,
    /// BUFFERED MODE, in a tape's mode parameter header.
    BufferedMode,
    /// BLOCK LENGTH, in a tape's block descriptor. It counts a CRC that travels with the block.
    BlockLength,
    /// DCE.
    DataCompression,
    /// ADDITIONAL PARTITIONS DEFINED.
    AdditionalPartitions,
    /// FDP, SDP and IDP.
    PartitionMethod,
    /// PSUM.
    PartitionSizeUnit,
    /// PARTITION UNITS.
    PartitionUnits,
    /// The two PARTITION SIZE descriptors.
    FirstPartitionSize,
    SecondPartitionSize,
    /// WRITE DELAY TIME.
    WriteDelayTime,
    /// LOGICAL BLOCK PROTECTION METHOD.
    ProtectionMethod,
    /// LOGICAL BLOCK PROTECTION INFORMATION LENGTH.
    ProtectionLength,
    /// LBP_W.
    ProtectWrites,
    /// LBP_R. It must stay the last.
    ProtectReads,
}

const MODE_COUNT: usize = Mode::ProtectReads as usize + 1;

/// The PC field of MODE SENSE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PageControl {
    Current,
    Changeable,
    Default,
    Saved,
}

type Values = [AtomicU32; MODE_COUNT];

fn copy_values(from: &Values, to: &Values) {
    for (from, to) in from.iter().zip(to) {
        to.store(from.load(Relaxed), Relaxed);
    }
}

/// Each value is a word of its own, so that the data path reads it without a lock.
pub struct ModeValues {
    current: Values,
    saved: Values,
    default: Values,
}

impl Default for ModeValues {
    fn default() -> Self {
        let zeros = || [const { AtomicU32::new(0) }; MODE_COUNT];
        Self {
            current: zeros(),
            saved: zeros(),
            default: zeros(),
        }
    }
}

impl ModeValues {
    #[inline]
    pub fn get(&self, mode: Mode) -> u32 {
        self.current[mode as usize].load(Relaxed)
    }

    #[inline]
    pub fn is_set(&self, mode: Mode) -> bool {
        self.get(mode) != 0
    }

    pub fn set(&self, mode: Mode, value: u32) {
        self.current[mode as usize].store(value, Relaxed);
    }

    /// A default that differs from the old one replaces the saved value too, or an
    /// attribute would have no effect after a save. The next reset makes it current.
    pub fn set_default(&self, mode: Mode, value: u32) {
        if self.default[mode as usize].swap(value, Relaxed) != value {
            self.saved[mode as usize].store(value, Relaxed);
        }
    }

    /// Like [`Self::set_default`], for a unit that is running: a new default is current at once.
    pub fn adopt_default(&self, mode: Mode, value: u32) {
        if self.report(mode, PageControl::Default) != value {
            self.set_default(mode, value);
            self.set(mode, value);
        }
    }

    pub(super) fn snapshot(&self) -> [u32; MODE_COUNT] {
        let mut values = [0; MODE_COUNT];
        for (value, current) in values.iter_mut().zip(&self.current) {
            *value = current.load(Relaxed);
        }
        values
    }

    /// Every bit of a value is changeable.
    pub(super) fn report(&self, mode: Mode, control: PageControl) -> u32 {
        let values = match control {
            PageControl::Current => &self.current,
            PageControl::Changeable => return u32::MAX,
            PageControl::Default => &self.default,
            PageControl::Saved => &self.saved,
        };
        values[mode as usize].load(Relaxed)
    }

    pub(super) fn save(&self) {
        copy_values(&self.current, &self.saved);
    }

    pub fn restore_saved(&self) {
        copy_values(&self.saved, &self.current);
    }
}
