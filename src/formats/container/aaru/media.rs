//! Aaru's numbers for kinds of media.

use std::fmt;

#[derive(Clone, Copy)]
pub(super) struct MediaType(pub u32);

/// Decides which files are served.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Cd,
    OtherOptical,
    Other,
}

impl MediaType {
    pub fn class(self) -> Class {
        match self.0 {
            10..=24 | 26..=31 | 34 | 35 | 78 | 112 | 113 | 150..=153 | 155 => Class::Cd,
            171..=177 | 179 | 694 | 740..=742 => Class::Cd,
            25 | 40..=56 | 60..=65 | 70..=77 | 80..=85 | 114..=118 | 120 => Class::OtherOptical,
            130..=133 | 178 | 453 | 463 | 464 => Class::OtherOptical,
            _ => Class::Other,
        }
    }

    pub fn is_dvd(self) -> bool {
        matches!(self.0, 40..=50 | 114 | 115 | 178)
    }
}

impl fmt::Display for MediaType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = NAMES.iter().rfind(|(first, _)| *first <= self.0);
        match row.and_then(|(first, names)| names.split(' ').nth((self.0 - first) as usize)) {
            Some(name) => f.write_str(name),
            None => write!(f, "type {}", self.0),
        }
    }
}

/// A number, and the names that Aaru shows for it and for those that follow it.
const NAMES: &[(u32, &str)] = &[
    (0, "Unknown UnknownMO GENERIC_HDD Microdrive Zone_HDD FlashDrive UnknownTape"),
    (10, "CD CDDA CDG CDEG CDI CDROM CDROMXA CDPLUS CDMO CDR"),
    (20, "CDRW CDMRW VCD SVCD PCD SACD DDCD DDCDR DDCDRW DTSCD"),
    (30, "CDMIDI CDV PD650 PD650_WORM CDIREADY FMTOWNS"),
    (40, "DVDROM DVDR DVDRW DVDPR DVDPRW DVDPRWDL DVDRDL DVDPRDL DVDRAM DVDRWDL"),
    (50, "DVDDownload HDDVDROM HDDVDRAM HDDVDR HDDVDRW HDDVDRDL HDDVDRWDL"),
    (60, "BDROM BDR BDRE BDRXL BDREXL UHDBD"),
    (70, "EVD FVD HVD CBHD HDVMD VCDHD SVOD FDDVD CVD"),
    (80, "LD LDROM LDROM2 LVROM MegaLD CRVdisc"),
    (90, "HiMD MD MDData MDData2"),
    (100, "UDO UDO2 UDO2_WORM"),
    (110, "PlayStationMemoryCard PlayStationMemoryCard2 PS1CD PS2CD PS2DVD PS3DVD PS3BD"),
    (117, "PS4BD UMD PlayStationVitaGameCard PS5BD"),
    (130, "XGD XGD2 XGD3 XGD4"),
    (150, "MEGACD SATURNCD GDROM GDR SegaCard MilCD"),
    (170, "HuCard SuperCDROM2 JaguarCD ThreeDO PCFX NeoGeoCD CDTV CD32 Nuon Playdia"),
    (180, "Apple32SS Apple32DS Apple33SS Apple33DS AppleSonySS AppleSonyDS AppleFileWare"),
    (190, "DOS_525_SS_DD_8 DOS_525_SS_DD_9 DOS_525_DS_DD_8 DOS_525_DS_DD_9 DOS_525_HD"),
    (195, "DOS_35_SS_DD_8 DOS_35_SS_DD_9 DOS_35_DS_DD_8 DOS_35_DS_DD_9 DOS_35_HD"),
    (200, "DOS_35_ED DMF DMF_82 XDF_525 XDF_35"),
    (210, "IBM23FD IBM33FD_128 IBM33FD_256 IBM33FD_512 IBM43FD_128 IBM43FD_256 IBM53FD_256"),
    (217, "IBM53FD_512 IBM53FD_1024"),
    (220, "RX01 RX02 RX03 RX50"),
    (230, "ACORN_525_SS_SD_40 ACORN_525_SS_SD_80 ACORN_525_SS_DD_40 ACORN_525_SS_DD_80"),
    (234, "ACORN_525_DS_DD ACORN_35_DS_DD ACORN_35_DS_HD"),
    (240, "ATARI_525_SD ATARI_525_ED ATARI_525_DD ATARI_35_SS_DD ATARI_35_DS_DD"),
    (245, "ATARI_35_SS_DD_11 ATARI_35_DS_DD_11"),
    (250, "CBM_35_DD CBM_AMIGA_35_DD CBM_AMIGA_35_HD CBM_1540 CBM_1540_Ext CBM_1571"),
    (260, "NEC_8_SD NEC_8_DD NEC_525_SS NEC_525_DS NEC_525_HD NEC_35_HD_8 NEC_35_HD_15"),
    (267, "NEC_35_TD SHARP_525_9 SHARP_35_9 ECMA_99_8 ECMA_99_15 ECMA_99_26 ECMA_54"),
    (274, "ECMA_59 ECMA_66 ECMA_69_8 ECMA_69_15 ECMA_69_26 ECMA_70"),
    (280, "ECMA_78 ECMA_78_2"),
    (290, "FDFORMAT_525_DD FDFORMAT_525_HD FDFORMAT_35_DD FDFORMAT_35_HD"),
    (309, "Apricot_35 ADR2120 ADR260 ADR30 ADR50"),
    (320, "AIT1 AIT1Turbo AIT2 AIT2Turbo AIT3 AIT3Ex AIT3Turbo AIT4 AIT5 AITETurbo"),
    (330, "SAIT1 SAIT2"),
    (340, "Bernoulli Bernoulli2 Ditto DittoMax Jaz Jaz2 PocketZip REV120 REV35 REV70"),
    (350, "ZIP100 ZIP250 ZIP750"),
    (360, "CompactCassette Data8 MiniDV Dcas25 Dcas85 Dcas103"),
    (370, "CFast CompactFlash CompactFlashType2"),
    (380, "DigitalAudioTape DAT160 DAT320 DAT72 DDS1 DDS2 DDS3 DDS4"),
    (390, "CompactTapeI CompactTapeII DECtapeII DLTtapeIII DLTtapeIIIxt DLTtapeIV"),
    (396, "DLTtapeS4 SDLT1 SDLT2 VStapeI Exatape15m Exatape22m Exatape22mAME Exatape28m"),
    (404, "Exatape40m Exatape45m Exatape54m Exatape75m Exatape76m Exatape80m"),
    (410, "Exatape106m Exatape160mXL Exatape112m Exatape125m Exatape150m Exatape170m"),
    (416, "Exatape225m"),
    (420, "ExpressCard34 ExpressCard54 PCCardTypeI PCCardTypeII PCCardTypeIII PCCardTypeIV"),
    (430, "EZ135 EZ230 Quest SparQ SQ100 SQ200 SQ300 SQ310 SQ327 SQ400"),
    (440, "SQ800 SQ1500 SQ2000 SyJet"),
    (450, "FamicomGamePak GameBoyAdvanceGamePak GameBoyGamePak GOD N64DD N64GamePak"),
    (456, "NESGamePak Nintendo3DSGameCard NintendoDiskCard NintendoDSGameCard"),
    (460, "NintendoDSiGameCard SNESGamePak SNESGamePakUS WOD WUOD SwitchGameCard"),
    (470, "IBM3470 IBM3480 IBM3490 IBM3490E IBM3592"),
    (480, "LTO LTO2 LTO3 LTO3WORM LTO4 LTO4WORM LTO5 LTO5WORM LTO6 LTO6WORM"),
    (490, "LTO7 LTO7WORM"),
    (510, "MemoryStick MemoryStickDuo MemoryStickMicro MemoryStickPro MemoryStickProDuo"),
    (520, "microSD miniSD SecureDigital"),
    (530, "MMC MMCmicro RSMMC MMCplus MMCmobile"),
    (540, "MLR1 MLR1SL MLR3 SLR1 SLR2 SLR3 SLR32 SLR32SL SLR4 SLR5"),
    (550, "SLR5SL SLR6 SLRtape7 SLRtape7SL SLRtape24 SLRtape24SL SLRtape40 SLRtape50"),
    (558, "SLRtape60 SLRtape75 SLRtape100 SLRtape140"),
    (570, "QIC11 QIC120 QIC1350 QIC150 QIC24 QIC3010 QIC3020 QIC3080 QIC3095 QIC320"),
    (580, "QIC40 QIC525 QIC80"),
    (590, "STK4480 STK4490 STK9490 T9840A T9840B T9840C T9840D T9940A T9940B T10000A"),
    (600, "T10000B T10000C T10000D"),
    (610, "Travan Travan1Ex Travan3 Travan3Ex Travan4 Travan5 Travan7"),
    (620, "VXA1 VXA2 VXA3"),
    (630, "ECMA_153 ECMA_153_512 ECMA_154 ECMA_183_512 ECMA_183 ECMA_184_512 ECMA_184"),
    (637, "ECMA_189 ECMA_190 ECMA_195 ECMA_195_512 ECMA_201 ECMA_201_ROM ECMA_223"),
    (644, "ECMA_223_512 ECMA_238 ECMA_239 ECMA_260 ECMA_260_Double ECMA_280"),
    (650, "ECMA_317 ECMA_322 ECMA_322_2k GigaMo GigaMo2"),
    (660, "CompactFloppy DemiDiskette Floptical HiFD QuickDisk UHD144 VideoFloppy Wafer"),
    (668, "ZXMicrodrive"),
    (670, "BeeCard Borsu DataStore DIR DST DTF DTF2 Flextra3020 Flextra3225 HiTC1"),
    (680, "HiTC2 LT1"),
    (683, "Orb Orb5 SmartMedia xD XQD DataPlay"),
    (690, "AppleProfile AppleWidget AppleHD20 PriamDataTower Pippin"),
    (700, "RA60 RA80 RA81 RC25 RD31 RD32 RD51 RD52 RD53 RD54"),
    (710, "RK06 RK06_18 RK07 RK07_18 RM02 RM03 RM05 RP02 RP02_18 RP03"),
    (720, "RP03_18 RP04 RP04_18 RP05 RP05_18 RP06 RP06_18"),
    (730, "LS120 LS240 FD32MB RDX RDX320"),
    (740, "VideoNow VideoNowColor VideoNowXp"),
    (872, "MiniCard"),
];
