package placement

import (
	"cmp"
	"math/bits"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

// score is -log(u) / weight for a uniform u, as a fraction. Of several such scores,
// each is the least with a chance in proportion to its weight.
type score struct{ logarithm, weight uint64 }

func (s score) compare(other score) int {
	return cmp.Compare(s.logarithm*other.weight, other.logarithm*s.weight)
}

// Logarithms have this many bits after the point, so that one times a weight fits 64 bits.
const fractionBits = 26

func draw(group id.Group, node id.Node, weight topology.Weight) score {
	u := mix(uint64(node)<<32|uint64(group))>>32 | 1
	whole := bits.Len64(u) - 1
	mantissa := u << (32 - whole) & (1<<32 - 1)
	step := mantissa >> 24
	within := mantissa & (1<<24 - 1)
	fraction := logs[step] + (logs[step+1]-logs[step])*within>>24
	return score{uint64(32-whole)<<fractionBits - fraction, uint64(weight)}
}

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// logs holds log2(1 + i/256), a bit at a time: squaring a number doubles its logarithm.
var logs = func() (table [257]uint64) {
	for i := range 256 {
		x := uint64(256+i) << 23 // with 31 bits after the point
		for range fractionBits {
			x = x * x >> 31
			overflow := x >> 32
			table[i], x = table[i]<<1|overflow, x>>overflow
		}
	}
	table[256] = 1 << fractionBits
	return table
}()
