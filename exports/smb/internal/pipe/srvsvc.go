package pipe

import (
	"math"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// The operations of MS-SRVS and MS-WKST.
var (
	srvsvc = map[uint16]operation{15: listShares, 16: describeShare, 21: describeServer, 36: listShares}
	wkssvc = map[uint16]operation{0: describeWorkstation}
)

const (
	errAccessDenied = 5
	errInvalidLevel = 124
	errNoShare      = 2310

	ipcShare   = "IPC$"
	platformNT = 500
)

func listShares(h *Host, in *decoder, out *encoder) {
	in.skipOptionalText()
	level := in.word()
	names := append(slices.Clone(h.Shares), ipcShare)
	out.words(level, level)
	if !slices.Contains([]uint32{0, 1, 2, 501, 502}, level) {
		out.result(0, 0, 0, errInvalidLevel)
		return
	}
	out.pointer(func() { out.array(len(names), func(i int) { putShare(out, level, names[i]) }) })
	out.result(uint32(len(names)), 0, 0)
}

func putShare(out *encoder, level uint32, name string) {
	const ipc, unlimited = 0x80000003, math.MaxUint32
	if level == 1005 {
		out.words(0)
		return
	}
	out.text(name)
	if level == 0 {
		return
	}
	out.words(packet.If[uint32](name == ipcShare, ipc))
	out.text("")
	if level == 501 {
		out.words(0)
	} else if level > 1 {
		out.words(0, unlimited, 0)
		out.text(`C:\` + name)
		out.words(0)
	}
	if level == 502 {
		out.words(0, 0)
	}
}

func describeShare(h *Host, in *decoder, out *encoder) {
	in.skipOptionalText()
	name := in.text()
	level := in.word()
	names := append(slices.Clone(h.Shares), ipcShare)
	out.words(level)
	i := slices.IndexFunc(names, func(share string) bool { return strings.EqualFold(share, name) })
	switch {
	case !slices.Contains([]uint32{0, 1, 2, 501, 502, 1005}, level):
		out.result(0, errInvalidLevel)
	case i < 0:
		out.result(0, errNoShare)
	default:
		out.pointer(func() { putShare(out, level, names[i]) })
		out.result(0)
	}
}

// describe answers the two levels that every user may ask of a machine.
func describe(h *Host, in *decoder, out *encoder, rest func(level uint32)) {
	in.skipOptionalText()
	level := in.word()
	out.words(level)
	if level != 100 && level != 101 {
		out.result(0, errAccessDenied)
		return
	}
	out.pointer(func() {
		out.words(platformNT)
		out.text(h.Name)
		rest(level)
	})
	out.result(0)
}

func describeServer(h *Host, in *decoder, out *encoder) {
	const workstationAndServer = 0x9003
	describe(h, in, out, func(level uint32) {
		if level == 101 {
			out.words(6, 1, workstationAndServer)
			out.text("nasd")
		}
	})
}

func describeWorkstation(h *Host, in *decoder, out *encoder) {
	describe(h, in, out, func(level uint32) {
		out.text(workgroup)
		out.words(6, 1)
		if level == 101 {
			out.words(0)
		}
	})
}
