package smb

import (
	"hash/crc32"
	"math"
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	// The file system tells case apart and keeps it, takes Unicode, and has ACLs,
	// sparse files, streams, hard links and extended attributes.
	volumeFeatures      = 0x1 | 0x2 | 0x4 | 0x8 | 0x40 | 0x40000 | 0x400000 | 0x800000
	volumeReparsePoints = 0x80
	volumeReadOnly      = 0x80000

	deviceDisk, deviceMounted = 7, 0x20
)

// volumeClasses are the classes of MS-FSCC, section 2.5.
var volumeClasses = map[infoClass]queryClass{
	1:  {put: infallible((*query).putVolume), minSize: 24},
	3:  {put: infallible(func(q *query) { q.putSpace(1) })},
	4:  {put: infallible(func(q *query) { q.data.U32(deviceDisk, deviceMounted) })},
	5:  {put: infallible((*query).putFeatures), minSize: 16},
	6:  {put: infallible(func(q *query) { q.data.U64(0, 0, 0, math.MaxUint64, math.MaxUint64, 0) })}, // no quota for each user
	7:  {put: infallible(func(q *query) { q.putSpace(2) })},
	8:  {put: infallible(func(q *query) { q.data.U64(uint64(q.share.ID), 0, 0, 0, 0, 0, 0, 0) })},
	11: {put: infallible((*query).putSectors)},
}

func (q *query) putVolume() {
	label := packet.Wide(q.share.Name)
	q.data.U64(0)
	q.data.U32(crc32.ChecksumIEEE([]byte(q.server.cluster.Charter.ID))+uint32(q.share.ID), uint32(len(label)))
	q.data.U16(0)
	q.data.Raw(label)
	q.data.Zeros(max(24-q.data.Len(), 0))
}

// putSpace gives the free space so many times. The full form has it twice, for the user and for everyone.
func (q *query) putSpace(times int) {
	space := q.server.fs.Space(q.ctx, q.share)
	total, free := space.Total.Bytes, space.Free.Bytes
	q.data.U64(total / clusterSize)
	q.data.U64(slices.Repeat([]uint64{free / clusterSize}, times)...)
	q.data.U32(clusterSize/sectorSize, sectorSize)
}

// putFeatures says NTFS, because programs look at the name before they use the features.
func (q *query) putFeatures() {
	features := volumeFeatures | packet.If[uint32](q.who.ReadOnly, volumeReadOnly)
	// Reparse points can be read but not set. If macOS hears of them from
	// a Unix server, it makes its symlinks in no other way, and so makes none.
	features |= packet.If[uint32](!q.fromApple(), volumeReparsePoints)
	q.data.U32(features, vfs.MaxName)
	q.putText(packet.Wide("NTFS"))
}

func (q *query) putSectors() {
	const aligned, trims = 3, 8
	q.data.U32(sectorSize, sectorSize, sectorSize, sectorSize, aligned|trims, 0, 0)
}
