//go:build bench

package bench

import (
	"fmt"
	"math"
)

// comparison is nasd's rate over a peer's, for the workloads that both have.
type comparison struct {
	title     string
	workloads []string
	ratios    []float64
}

func (c comparison) mean() float64 {
	var logs float64
	for _, ratio := range c.ratios {
		logs += math.Log(ratio)
	}
	return math.Exp(logs / float64(len(c.ratios)))
}

// report prints a table in Markdown.
func report(ours, theirs *contender, others ...*contender) comparison {
	c := comparison{title: fmt.Sprintf("nasd on %d, over %s", len(ours.dirs), theirs.name)}
	fmt.Printf("\n| workload | %s | %s | ratio |", ours.name, theirs.name)
	rule := "|---|---|---|---|"
	for _, other := range others {
		fmt.Printf(" %s |", other.name)
		rule += "---|"
	}
	fmt.Printf("\n%s\n", rule)
	cell := func(format string, value float64) {
		if value > 0 && !math.IsInf(value, 1) {
			fmt.Printf(" "+format, value)
		}
		fmt.Print(" |")
	}
	for _, workload := range ours.order {
		ratio := ours.median(workload) / theirs.median(workload)
		fmt.Printf("| %s, %s |", workload, ours.units[workload])
		cell("%.0f", ours.median(workload))
		cell("%.0f", theirs.median(workload))
		cell("%.2f", ratio)
		for _, other := range others {
			cell("%.0f", other.median(workload))
		}
		fmt.Println()
		if !math.IsInf(ratio, 1) {
			c.workloads, c.ratios = append(c.workloads, workload), append(c.ratios, ratio)
		}
	}
	fmt.Printf("\ngeometric mean: %.2f\nmemory: %d MiB, and the peer %d MiB\n", c.mean(), ours.memory>>20, theirs.memory>>20)
	return c
}

// draw returns bars on a logarithmic scale, that start from a ratio of one.
func draw(all []comparison) (svg []byte) {
	const row, one, doubling, width = 20, 290.0, 70.0, 760
	y := 0
	for _, c := range all {
		y += 2 * row
		svg = fmt.Appendf(svg, `<text x="10" y="%d" font-weight="bold">%s: %.2f times, as a geometric mean</text>`+"\n", y-10, c.title, c.mean())
		top := y
		for i, ratio := range c.ratios {
			end, colour := one+doubling*math.Log2(ratio), "#2f7ed8"
			if ratio < 1 {
				colour = "#d8572f"
			}
			svg = fmt.Appendf(svg, `<text x="10" y="%d">%s</text><rect x="%.0f" y="%d" width="%.0f" height="14" fill="%s"/><text x="%.0f" y="%[1]d">%.2[8]f</text>`+"\n",
				y+12, c.workloads[i], min(one, end), y, math.Abs(end-one), colour, max(one, end)+6, ratio)
			y += row
		}
		svg = fmt.Appendf(svg, `<path d="M%.0f %dV%d" stroke="#444"/>`+"\n", one, top-3, y-3)
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+
		`<rect width="100%%" height="100%%" fill="white"/>`+"\n%s</svg>\n", width, y+row/2, svg)
}
