// Types that the scripts share. Only the type check reads this file.
interface Window { Bokeh: any; kineliveConnected: Promise<any>; kineliveConnect: (model: any) => void }

/** `x` is sorted, and a null in `y` breaks the line. */
interface Line { label: string; x: number[]; y: (number | null)[]; offset?: number }
interface Series { lines: Line[]; digits: number; sensor?: string }
type Stretch = [start: number, end: number | null, name: string];
interface Landmarks { stages: Stretch[]; spans: Stretch[]; markers: { t_s: number; text: string }[] }
interface TimeAxis extends Landmarks { sensor?: string; offsets: Record<string, number>; pace: number }
interface Scene extends Series, Partial<Landmarks> { from: number; to: number; isTime: boolean; dashed: boolean; least?: number[]; lead?: number }
